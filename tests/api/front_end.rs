//! The manual's advice to front ends has the effect that it claims.

use crate::support::{isa, optimized, options};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AbiParam, Function, InstBuilder, MemFlagsData, TrapCode, Value, types,
};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use lqicm_clif::{Options, Outcome, Reason, Report, Transform};

/// As in the manual, with the flags left open.
fn load_byte(
    builder: &mut FunctionBuilder,
    array: Value,
    length: Value,
    index: Value,
    flags: MemFlagsData,
) -> Value {
    let [inside, outside] = [builder.create_block(), builder.create_block()];
    let is_inside = builder.ins().icmp(IntCC::UnsignedLessThan, index, length);
    builder.ins().brif(is_inside, inside, &[], outside, &[]);
    builder.set_cold_block(outside);
    builder.switch_to_block(outside);
    builder.ins().trap(TrapCode::HEAP_OUT_OF_BOUNDS);
    builder.switch_to_block(inside);
    let address = builder.ins().iadd(array, index);
    builder.ins().load(types::I8, flags, address, 0)
}

fn sum_of_bytes(flags: MemFlagsData, options: &Options) -> Report {
    let (mut func, mut context) = (Function::new(), FunctionBuilderContext::new());
    func.signature.params = vec![AbiParam::new(types::I64); 3];
    func.signature.returns = vec![AbiParam::new(types::I8)];
    let mut builder = FunctionBuilder::new(&mut func, &mut context);
    let [entry, header, exit] = [(); 3].map(|()| builder.create_block());
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let [array, length, n] = builder.block_params(entry).try_into().unwrap();
    let [index, sum] = [types::I64, types::I8].map(|ty| builder.append_block_param(header, ty));
    let first = [types::I64, types::I8].map(|ty| builder.ins().iconst(ty, 0).into());
    builder.ins().jump(header, &first);
    builder.switch_to_block(header);
    let byte = load_byte(&mut builder, array, length, index, flags);
    let (sum, next) = (
        builder.ins().iadd(sum, byte),
        builder.ins().iadd_imm_s(index, 1),
    );
    let more = builder.ins().icmp(IntCC::SignedLessThan, next, n);
    builder
        .ins()
        .brif(more, header, &[next.into(), sum.into()], exit, &[]);
    builder.switch_to_block(exit);
    builder.ins().return_(&[sum]);
    builder.seal_all_blocks();
    builder.finalize(isa().frontend_config());
    optimized(&func, options).1
}

#[test]
fn a_checked_load_that_cannot_trap_is_vectorised() {
    let report = sum_of_bytes(MemFlagsData::new().with_notrap(), &Options::default());
    assert_eq!(report.applied(Transform::Vectorize), 1, "{report}");
}

#[test]
fn without_the_flag_the_report_names_it_as_the_obstacle() {
    let report = sum_of_bytes(
        MemFlagsData::new(),
        &options(|options| options.explain = true),
    );
    let mut outcomes = report.remarks().iter().map(|remark| remark.outcome);
    assert!(
        outcomes.any(|outcome| outcome == Outcome::Refused(Reason::MayFault)),
        "{report}"
    );
}
