//! Recognises the header parameters that only gather a sum, a product, an extreme, bits or a flag.
//!
//! Each lane can then gather its own share. That holds if every value made from the parameter is
//! the parameter combined, by one operation, with something that is not made from it. It also
//! holds for a flag, which is only ever kept or given one invariant value.

use crate::analysis::values::code::Code;
use crate::analysis::vectors::forms::Form;
use alloc::collections::BTreeSet;
use cranelift_codegen::ir::{Opcode, Value};

/// The operation of a parameter, and the values that are made from it. `body` has each value that
/// takes lanes, in order.
pub(super) fn find(
    code: &Code,
    param: Value,
    next: Value,
    body: impl Iterator<Item = (Value, Form)>,
    is_invariant: impl Fn(Value) -> bool,
) -> Option<(Opcode, BTreeSet<Value>)> {
    let ty = Some(code.type_of(param)).filter(|ty| ty.is_int() && ty.bits() <= 64)?;
    let (mut operation, mut partial) = (None, BTreeSet::from([param]));
    let (mut resizes, mut latched) = (false, None);
    for (value, form) in body {
        if !form.operands().any(|input| partial.contains(&input)) {
            continue;
        }
        let has = |value: Value| partial.contains(&value);
        let opcode = match form {
            Form::Ring(Opcode::Isub, [a, b]) if has(a) && !has(b) => Some(Opcode::Iadd),
            Form::Ring(opcode, [a, b]) | Form::MinMax(opcode, [a, b])
                if has(a) != has(b) && opcode != Opcode::Isub =>
            {
                Some(opcode)
            }
            Form::Select([c, a, b]) if !has(c) && has(a) && has(b) => None,
            Form::Select([c, a, b]) if !has(c) => {
                let new = if has(a) { b } else { a };
                (is_invariant(new) && *latched.get_or_insert(new) == new).then_some(())?;
                Some(Opcode::Select)
            }
            Form::Resize(..) if code.type_of(value).bits() >= ty.bits() => {
                resizes = true;
                None
            }
            _ => return None,
        };
        if opcode.is_some_and(|opcode| *operation.get_or_insert(opcode) != opcode) {
            return None;
        }
        partial.insert(value);
    }
    // The low bits of an extreme depend on the high ones.
    let is_extreme = |opcode| {
        matches!(
            opcode,
            Opcode::Smin | Opcode::Smax | Opcode::Umin | Opcode::Umax
        )
    };
    let opcode =
        operation.filter(|&opcode| partial.contains(&next) && !(resizes && is_extreme(opcode)))?;
    Some((opcode, partial))
}
