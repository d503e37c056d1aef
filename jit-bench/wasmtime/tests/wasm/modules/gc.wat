;; Builds a list of quotients while the host collects in every iteration, then adds it up. The list
;; and three boxes, which are passed along until they settle, are live across each collection.
(module
  (type $node (struct (field $value i32) (field $next (ref null $node))))
  (import "host" "collect" (func $collect))
  (func $box (param i32) (result (ref $node)) (struct.new $node (local.get 0) (ref.null $node)))
  (func $run (export "run") (param $n i32) (param $c i32) (result i32)
    (local $i i32) (local $x i32) (local $y i32)
    (local $list (ref null $node)) (local $p (ref null $node)) (local $q (ref null $node))
    (local $r (ref null $node))
    (local.set $x (i32.const 1))
    (local.set $y (i32.const 2))
    (local.set $p (call $box (i32.const 1)))
    (local.set $q (call $box (i32.const 2)))
    (local.set $r (call $box (local.get $c)))
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $i) (local.get $n)))
        (call $collect)
        (local.set $list
          (struct.new $node
            (i32.add
              (i32.div_u (i32.const 840) (local.get $x))
              (struct.get $node $value (local.get $p)))
            (local.get $list)))
        (local.set $x (local.get $y))
        (local.set $y (local.get $c))
        (local.set $p (local.get $q))
        (local.set $q (local.get $r))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $next)))
    (call $collect)
    (call $total (local.get $list)))
  (func $total (param $list (ref null $node)) (result i32)
    (local $sum i32)
    (block $done
      (loop $next
        (br_if $done (ref.is_null (local.get $list)))
        (local.set $sum (i32.add (local.get $sum) (struct.get $node $value (local.get $list))))
        (local.set $list (struct.get $node $next (local.get $list)))
        (br $next)))
    (local.get $sum)))
