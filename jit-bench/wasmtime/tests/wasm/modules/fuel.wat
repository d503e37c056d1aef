;; A nest with something for every transform: a division that settles, an invariant inner loop, an
;; invariant branch with a store in one arm, and a multiple of the counter.
(module
  (memory (export "memory") 1)
  (func $run (export "run") (param $n i32) (param $c i32) (result i32)
    (local $i i32) (local $j i32) (local $x i32) (local $y i32) (local $sum i32) (local $product i32)
    (local.set $x (i32.const 1))
    (local.set $y (i32.const 2))
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $i) (local.get $n)))
        (local.set $sum (i32.add (local.get $sum) (i32.div_u (i32.const 840) (local.get $x))))
        (local.set $x (local.get $y))
        (local.set $y (local.get $c))
        (local.set $j (i32.const 1))
        (local.set $product (i32.const 1))
        (loop $factor
          (local.set $product (i32.mul (local.get $product) (local.get $j)))
          (local.set $j (i32.add (local.get $j) (i32.const 1)))
          (br_if $factor (i32.le_u (local.get $j) (local.get $c))))
        (local.set $sum (i32.add (local.get $sum) (local.get $product)))
        (if (i32.and (local.get $c) (i32.const 1))
          (then (i32.store (i32.mul (local.get $i) (i32.const 12)) (local.get $sum))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $next)))
    (local.get $sum)))
