;; A benchmark in the style of Sightglass. It reads a byte from the file `input`, loops 100 times that
;; many times between the marks, and prints "ok". A much longer loop runs outside the marks.
(module
  (import "bench" "start" (func $start))
  (import "bench" "end" (func $end))
  (import "wasi_snapshot_preview1" "path_open"
    (func $path_open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "fd_read" (func $fd_read (param i32 i32 i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "fd_write" (func $fd_write (param i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  ;; Two I/O vectors, for one byte at 32 and for the three at 16.
  (data (i32.const 0) "\20\00\00\00\01\00\00\00\10\00\00\00\03\00\00\00ok\ninput")
  (func $divide (param $n i32) (local $x i32)
    (local.set $x (i32.const 1))
    (loop $next
      (i32.store (i32.const 48) (i32.div_u (i32.const 840) (local.get $x)))
      (local.set $x (i32.const 5))
      (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1))))))
  (func (export "_start")
    (if (call $path_open (i32.const 3) (i32.const 0) (i32.const 19) (i32.const 5) (i32.const 0)
          (i64.const 2) (i64.const 0) (i32.const 0) (i32.const 36))
      (then unreachable))
    (drop (call $fd_read (i32.load (i32.const 36)) (i32.const 0) (i32.const 1) (i32.const 40)))
    (call $divide (i32.const 1000000))
    (call $start)
    (call $divide (i32.mul (i32.load8_u (i32.const 32)) (i32.const 100)))
    (call $end)
    (drop (call $fd_write (i32.const 1) (i32.const 8) (i32.const 1) (i32.const 40)))))
