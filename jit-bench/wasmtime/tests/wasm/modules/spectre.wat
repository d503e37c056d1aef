;; Loops that tempt the pass to part a bounds check from its index.
(module
  (memory 1)
  (table 100 funcref)
  ;; A counter that could be widened indexes the memory.
  (func (export "bytes") (param $n i32) (result i32)
    (local $i i32) (local $sum i32)
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $i) (local.get $n)))
        (local.set $sum (i32.add (local.get $sum) (i32.load8_u (local.get $i))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $next)))
    (local.get $sum))
  ;; The same, with the table.
  (func (export "elements") (param $n i32) (result i32)
    (local $i i32) (local $sum i32)
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $i) (local.get $n)))
        (local.set $sum (i32.add (local.get $sum) (ref.is_null (table.get (local.get $i)))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $next)))
    (local.get $sum))
  ;; A costly invariant index, under a condition that varies, could be computed only once.
  (func (export "quotient") (param $n i32) (param $a i32) (param $b i32) (result i32)
    (local $sum i32)
    (loop $next
      (if (i32.and (local.get $n) (i32.const 1))
        (then
          (local.set $sum
            (i32.add (local.get $sum) (i32.load offset=8 (i32.div_u (local.get $a) (local.get $b)))))))
      (i32.store (i32.const 0) (local.get $sum))
      (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (local.get $sum)))
