;; Spins until $limit, and publishes its count. The epoch check that Wasmtime puts in the loop reads
;; a counter that this function never writes.
(module
  (import "host" "memory" (memory 1 1 shared))
  (func $run (export "run") (param $limit i64) (param $c i32) (result i32)
    (local $i i64) (local $x i32) (local $y i32) (local $sum i32)
    (local.set $x (i32.const 1))
    (local.set $y (i32.const 2))
    (block $done
      (loop $next
        (br_if $done (i64.ge_u (local.get $i) (local.get $limit)))
        (local.set $sum (i32.add (local.get $sum) (i32.div_u (i32.const 840) (local.get $x))))
        (local.set $x (local.get $y))
        (local.set $y (local.get $c))
        (i64.store (i32.const 0) (local.get $i))
        (local.set $i (i64.add (local.get $i) (i64.const 1)))
        (br $next)))
    (local.get $sum)))
