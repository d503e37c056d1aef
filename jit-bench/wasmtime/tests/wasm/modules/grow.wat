;; Grows the memory by a page in each iteration whose number has no bit of $mask. Then it writes
;; the last word, which a stale bound would refuse, and adds up the first, which a stale base would
;; miss. The inner loop has no call, so base and bound may leave it, but only as far as the outer.
(module
  (memory 1)
  (data (i32.const 0) "\05")
  (func $run (export "run") (param $n i32) (param $mask i32) (param $c i32) (result i32 i32)
    (local $i i32) (local $j i32) (local $x i32) (local $y i32) (local $sum i32) (local $last i32)
    (local.set $x (i32.const 1))
    (local.set $y (i32.const 2))
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $i) (local.get $n)))
        (local.set $sum (i32.add (local.get $sum) (i32.load (i32.const 0))))
        (if (i32.eqz (i32.and (local.get $i) (local.get $mask)))
          (then (drop (memory.grow (i32.const 1)))))
        (local.set $last (i32.sub (i32.shl (memory.size) (i32.const 16)) (i32.const 4)))
        (i32.store (local.get $last) (i32.div_u (i32.const 840) (local.get $x)))
        (local.set $x (local.get $y))
        (local.set $y (local.get $c))
        (local.set $j (i32.const 3))
        (loop $add
          (local.set $sum (i32.add (local.get $sum) (i32.load (local.get $last))))
          (br_if $add (local.tee $j (i32.sub (local.get $j) (i32.const 1)))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $next)))
    (local.get $sum) (memory.size)))
