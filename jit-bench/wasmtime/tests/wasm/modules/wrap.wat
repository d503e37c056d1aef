;; Adds up the words at $base + 12 * i, for i from $from up to $to. Both i and the address wrap at 32
;; bits, although Wasmtime widens the address to 64. A second loop mixes in $base + 12 * j for ten
;; values of j, where the product can take over the exit test.
(module
  (memory (export "memory") 1)
  (func $run (export "run") (param $base i32) (param $from i32) (param $to i32) (result i32)
    (local $sum i32) (local $j i32)
    (block $done
      (loop $next
        (br_if $done (i32.eq (local.get $from) (local.get $to)))
        (i32.load (i32.add (local.get $base) (i32.mul (local.get $from) (i32.const 12))))
        (local.set $sum (i32.add (local.get $sum)))
        (local.set $from (i32.add (local.get $from) (i32.const 1)))
        (br $next)))
    (loop $mix
      (i32.add (local.get $base) (i32.mul (local.get $j) (i32.const 12)))
      (local.set $sum (i32.xor (local.get $sum)))
      (local.set $j (i32.add (local.get $j) (i32.const 1)))
      (br_if $mix (i32.lt_u (local.get $j) (i32.const 10))))
    (local.get $sum)))
