//! Translates calls, to functions and to LLVM's intrinsics.

use super::function::{Body, Local, abi_param};
use super::instruction::UNREACHABLE;
use super::symbols::{clif_name, first_global};
use super::tokens::{Tokens, unsupported};
use super::types::{Layout, Scalar};
use anyhow::{Result, bail, ensure};
use cranelift_codegen::ir::{
    ArgumentExtension, ExtFuncData, ExternalName, FuncRef, Inst, InstBuilder, Opcode, SigRef,
    Signature, Value, types,
};

/// Functions that return twice, which Cranelift's register allocator does not expect.
const RETURN_TWICE: [&str; 5] = ["setjmp", "sigsetjmp", "vfork", "getcontext", "savectx"];

/// A type as a parameter or a result has it.
type Passed<'a> = (Scalar<'a>, ArgumentExtension);

#[derive(Default)]
struct Call<'a> {
    result: Option<Passed<'a>>,
    params: Vec<Passed<'a>>,
    args: Vec<Value>,
}

impl<'a> Body<'a, '_> {
    pub fn call(&mut self, tokens: &mut Tokens<'a>) -> Result<Option<Local>> {
        let extension = tokens.attributes()?;
        let mut call = Call::default();
        if first_global(tokens.0).is_some_and(|it| it.contains(".with.overflow.")) {
            Layout::parse(tokens, &self.symbols.structures)?;
        } else {
            call.result = Scalar::parse_result(tokens)?.map(|ty| (ty, extension));
        }
        // Only a call with variable arguments spells out its callee's type.
        let prototype = (tokens.peek() == "(").then(|| tokens.group()).transpose()?;
        let callee = tokens.take();
        ensure!(callee.starts_with(['@', '%']), unsupported(callee));
        let intrinsic = callee.strip_prefix("@llvm.");
        if intrinsic.is_some_and(is_only_a_hint) {
            *tokens = Tokens(&[]);
            return Ok(None);
        }
        let bare_name = callee.trim_start_matches(['@', '_']);
        ensure!(!RETURN_TWICE.contains(&bare_name), unsupported(bare_name));

        let mut list = tokens.group()?;
        while !list.peek().is_empty() {
            let ty = Scalar::parse(&mut list)?;
            call.params.push((ty, list.attributes()?));
            call.args.push(self.operand(&mut list, ty)?);
            list.accept(",");
        }
        if let Some(intrinsic) = intrinsic {
            return self.intrinsic(intrinsic, call);
        }
        if let Some(prototype) = prototype {
            ensure!(
                callee.starts_with('@'),
                "variable arguments through a pointer"
            );
            let helper = format!("{}_variadic{}", self.name, self.helpers.len());
            self.helpers
                .push(call.forwarder(&helper, callee, prototype));
            return Ok(self.call_by_name(&helper, false, &call));
        }
        if callee.starts_with('@') {
            let colocated = self.symbols.get(callee)?.is_some_and(|it| it.colocated);
            return Ok(self.call_by_name(clif_name(callee)?, colocated, &call));
        }
        let Some(&Local::Value(address)) = self.locals.get(callee) else {
            bail!("a call to an address on the stack");
        };
        let signature = self.import_signature(self.signature(&call));
        let inst = self.at.ins().call_indirect(signature, address, &call.args);
        Ok(self.result_of(inst))
    }

    fn signature(&self, call: &Call) -> Signature {
        let abi = |&(ty, extension): &Passed| abi_param(ty, extension);
        Signature {
            params: call.params.iter().map(abi).collect(),
            returns: call.result.iter().map(abi).collect(),
            call_conv: self.at.func.signature.call_conv,
        }
    }

    fn import_signature(&mut self, signature: Signature) -> SigRef {
        let known = &mut self.at.func.dfg.signatures;
        let found = known.keys().find(|&it| known[it] == signature);
        found.unwrap_or_else(|| known.push(signature))
    }

    pub fn import(&mut self, name: &str, signature: Signature, colocated: bool) -> FuncRef {
        let data = ExtFuncData {
            name: ExternalName::testcase(name),
            signature: self.import_signature(signature),
            colocated,
            patchable: false,
        };
        let known = &mut self.at.func.dfg.ext_funcs;
        let found = known.keys().find(|&it| known[it] == data);
        found.unwrap_or_else(|| known.push(data))
    }

    fn call_by_name(&mut self, name: &str, colocated: bool, call: &Call) -> Option<Local> {
        let callee = self.import(name, self.signature(call), colocated);
        let inst = self.at.ins().call(callee, &call.args);
        self.result_of(inst)
    }

    fn result_of(&self, inst: Inst) -> Option<Local> {
        let results = self.at.func.dfg.inst_results(inst);
        results.first().copied().map(Local::Value)
    }

    /// `name` is such as `sqrt.f64`.
    fn intrinsic(&mut self, name: &str, mut call: Call) -> Result<Option<Local>> {
        let stem = name.split('.').next().unwrap_or(name);
        let has_flags = call.result.is_some_and(|(ty, _)| ty.is_flag());
        let value = match (stem, opcode_of(stem), &call.args[..]) {
            ("expect", _, &[value, ..]) => value,
            ("trap" | "ubsantrap", ..) => {
                self.at.ins().trap(UNREACHABLE);
                return Ok(None);
            }
            ("memcpy" | "memmove" | "memset", _, [_, _, _, _])
                if call.params[2].0.clif == types::I64 =>
            {
                call.params.truncate(3);
                call.args.truncate(3);
                if stem == "memset" {
                    call.params[1].1 = ArgumentExtension::Uext;
                }
                return Ok(self.call_by_name(stem, false, &call));
            }
            _ if is_in_libm(stem) => {
                let is_single = call.result.is_some_and(|(ty, _)| ty.clif == types::F32);
                let suffix = if is_single { "f" } else { "" };
                return Ok(self.call_by_name(&format!("{stem}{suffix}"), false, &call));
            }
            (_, Some(Shape::Checked(opcode)), &[left, right])
                if name.contains(".with.overflow.") && !call.params[0].0.is_flag() =>
            {
                let ty = call.params[0].0.clif;
                let (inst, dfg) = self.at.ins().Binary(opcode, ty, left, right);
                return Ok(Some(Local::Checked(dfg.inst_results(inst).try_into()?)));
            }
            // A second argument only says whether some input gives poison.
            (_, Some(Shape::Unary(opcode)), &[value, ..]) if !has_flags => {
                let (inst, dfg) = self.at.ins().Unary(opcode, call.params[0].0.clif, value);
                dfg.first_result(inst)
            }
            (_, Some(Shape::Binary(opcode)), &[left, right]) if !has_flags => {
                self.binary(opcode, left, right)
            }
            _ => bail!("`llvm.{name}`"),
        };
        Ok(Some(Local::Value(value)))
    }
}

impl Call<'_> {
    /// CLIF has no calls with variable arguments, so this LLVM function of fixed ones makes it.
    fn forwarder(&self, name: &str, callee: &str, prototype: Tokens) -> String {
        let attribute = |extension| match extension {
            ArgumentExtension::None => "",
            ArgumentExtension::Sext => "signext",
            ArgumentExtension::Uext => "zeroext",
        };
        let params = self.params.iter().enumerate();
        let params = params.map(|(n, (ty, how))| format!("{} {} %p{n}", ty.name, attribute(*how)));
        let params = Vec::from_iter(params).join(", ");
        let call = format!("({}) {callee}({params})", prototype.0.join(" "));
        match self.result {
            None => format!("define void @{name}({params}) {{\n  call void {call}\n  ret void\n}}"),
            Some((Scalar { name: ty, .. }, how)) => format!(
                "define {} {ty} @{name}({params}) {{\n  %r = call {ty} {call}\n  ret {ty} %r\n}}",
                attribute(how)
            ),
        }
    }
}

enum Shape {
    Unary(Opcode),
    Binary(Opcode),
    Checked(Opcode),
}

fn opcode_of(stem: &str) -> Option<Shape> {
    use Shape::{Binary, Checked, Unary};
    Some(match stem {
        "fabs" => Unary(Opcode::Fabs),
        "sqrt" => Unary(Opcode::Sqrt),
        "floor" => Unary(Opcode::Floor),
        "ceil" => Unary(Opcode::Ceil),
        "trunc" => Unary(Opcode::Trunc),
        "abs" => Unary(Opcode::Iabs),
        "ctpop" => Unary(Opcode::Popcnt),
        "ctlz" => Unary(Opcode::Clz),
        "cttz" => Unary(Opcode::Ctz),
        "bswap" => Unary(Opcode::Bswap),
        "copysign" => Binary(Opcode::Fcopysign),
        "smin" => Binary(Opcode::Smin),
        "smax" => Binary(Opcode::Smax),
        "umin" => Binary(Opcode::Umin),
        "umax" => Binary(Opcode::Umax),
        "sadd" => Checked(Opcode::SaddOverflow),
        "uadd" => Checked(Opcode::UaddOverflow),
        "ssub" => Checked(Opcode::SsubOverflow),
        "usub" => Checked(Opcode::UsubOverflow),
        "smul" => Checked(Opcode::SmulOverflow),
        "umul" => Checked(Opcode::UmulOverflow),
        _ => return None,
    })
}

fn is_in_libm(stem: &str) -> bool {
    const NAMES: &str =
        "acos asin atan atan2 cos cosh exp exp2 log log10 log2 pow round sin sinh tan tanh";
    NAMES.split(' ').any(|it| it == stem)
}

fn is_only_a_hint(intrinsic: &str) -> bool {
    let hints = ["lifetime.", "assume", "prefetch", "experimental.noalias."];
    hints.iter().any(|it| intrinsic.starts_with(it))
}
