;; Only the epoch check's call keeps the load of the global in this loop.
(module
  (import "host" "memory" (memory 1 1 shared))
  (global $scale (mut i32) (i32.const 1000))
  (func $run (export "run") (param $limit i64) (param $c i32) (result i32)
    (local $i i64) (local $sum i32)
    (loop $spin
      (local.set $sum (i32.add (local.get $sum) (i32.div_u (global.get $scale) (local.get $c))))
      (local.set $i (i64.add (local.get $i) (i64.const 1)))
      (i64.store (i32.const 0) (local.get $i))
      (br_if $spin (i64.lt_u (local.get $i) (local.get $limit))))
    (local.get $sum)))
