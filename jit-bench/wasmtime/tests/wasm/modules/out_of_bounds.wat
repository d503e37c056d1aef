;; Each iteration stores at a rising address, divides by a value that settles, and loads from the
;; fixed address $probe of a second memory, which nothing writes. Any of the three can trap.
(module
  (memory $out (export "memory") 1)
  (memory $in 1)
  (func $run (export "run") (param $n i32) (param $start i32) (param $probe i32) (param $c i32)
    (result i32)
    (local $i i32) (local $x i32) (local $y i32) (local $sum i32)
    (local.set $x (i32.const 1))
    (local.set $y (i32.const 2))
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $i) (local.get $n)))
        (i32.store $out
          (i32.add (local.get $start) (i32.mul (local.get $i) (i32.const 12)))
          (i32.add (local.get $i) (i32.const 1)))
        (local.set $sum (i32.add (local.get $sum) (i32.div_u (i32.const 840) (local.get $x))))
        (local.set $sum (i32.add (local.get $sum) (i32.load $in (local.get $probe))))
        (local.set $x (local.get $y))
        (local.set $y (local.get $c))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $next)))
    (local.get $sum)))
