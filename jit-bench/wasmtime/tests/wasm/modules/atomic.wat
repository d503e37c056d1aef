;; Spins until the flag at 0 is raised and returns the word at 8, or gives up at $limit with -1.
;; Nothing in the loop writes memory, so only the atomic load keeps both loads in it.
(module
  (import "host" "memory" (memory 1 1 shared))
  (func $run (export "run") (param $limit i64) (param $c i32) (result i32 i64 i32)
    (local $i i64) (local $x i32) (local $y i32) (local $quotient i32) (local $message i32)
    (local.set $x (i32.const 1))
    (local.set $y (i32.const 2))
    (block $done
      (loop $next
        (br_if $done (i64.ge_u (local.get $i) (local.get $limit)))
        (local.set $quotient (i32.div_u (i32.const 840) (local.get $x)))
        (local.set $x (local.get $y))
        (local.set $y (local.get $c))
        (i32.atomic.load (i32.const 0))
        (local.set $message (i32.load (i32.const 8)))
        (if (then (return (local.get $message) (local.get $i) (local.get $quotient))))
        (local.set $i (i64.add (local.get $i) (i64.const 1)))
        (br $next)))
    (i32.const -1) (local.get $i) (local.get $quotient)))
