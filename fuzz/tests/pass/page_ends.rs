//! Vector loops touch nothing outside their arrays, which here lie against inaccessible pages.

use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::Type;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use lqicm_clif::harness::call::{Call, Outcome};
use lqicm_clif::harness::engine::Engine;
use lqicm_clif::{LoopOptimizer, Transform, UnknownCallees};
use lqicm_fuzz::{Checker, Settings};
use region::{Allocation, Protection};
use std::time::Duration;

const MOST_TRIPS: i64 = 50;

/// One page of data between two that cannot be touched.
struct Fenced(Allocation);

impl Fenced {
    fn new() -> Self {
        let page = region::page::size();
        let mut pages = region::alloc(3 * page, Protection::NONE).unwrap();
        // SAFETY: the middle page belongs to this allocation, and nothing else refers to it.
        let data = unsafe {
            let middle = pages.as_mut_ptr::<u8>().add(page);
            region::protect(middle, page, Protection::READ_WRITE).unwrap();
            std::slice::from_raw_parts_mut(middle, page)
        };
        for (position, byte) in data.iter_mut().enumerate() {
            *byte = (position * 37) as u8;
        }
        Self(pages)
    }

    /// Where an array starts if it touches the fence before it, and the one after it.
    fn places(&self, bytes: i64) -> [i64; 2] {
        let page = region::page::size() as i64;
        let first = self.0.as_ptr::<u8>().expose_provenance() as i64 + page;
        [first, first + page - bytes]
    }
}

/// `b[i] = a[i]` for `i` below `n`, in either direction. It returns the sum of what it stored.
fn kernel(from: Type, to: Type, is_descending: bool) -> String {
    let convert = match from.bits().cmp(&to.bits()) {
        std::cmp::Ordering::Less => format!("= sextend.{to}"),
        std::cmp::Ordering::Equal => "= bnot".into(),
        std::cmp::Ordering::Greater => format!("= ireduce.{to}"),
    };
    let index = if is_descending {
        "= isub v2, v12"
    } else {
        "-> v10"
    };
    format!(
        "function %f(i64, i64, i64) -> {to} {{
        block0(v0: i64, v1: i64, v2: i64):
            v3 = iconst.i64 0
            v4 = iconst.{to} 0
            v5 = iconst.i64 1
            v6 = iconst.i64 {}
            v7 = iconst.i64 {}
            jump block1(v3, v4)
        block1(v10: i64, v11: {to}):
            v13 = icmp slt v10, v2
            brif v13, block2, block3
        block2:
            v12 = iadd v10, v5
            v14 {index}
            v15 = imul v14, v6
            v16 = iadd v0, v15
            v17 = load.{from} notrap v16
            v18 {convert} v17
            v19 = imul v14, v7
            v20 = iadd v1, v19
            store notrap v18, v20
            v21 = iadd v11, v18
            jump block1(v12, v21)
        block3:
            return v11
        }}",
        from.bytes(),
        to.bytes(),
    )
}

#[test]
fn no_vector_reaches_past_either_end_of_its_array() {
    let (checker, source, target) = (Checker::default(), Fenced::new(), Fenced::new());
    let types = [I8, I16, I32, I64];
    let pairs = types
        .into_iter()
        .flat_map(|from| types.map(|to| (from, to)));
    for ((from, to), is_descending) in pairs.flat_map(|pair| [(pair, false), (pair, true)]) {
        let text = kernel(from, to, is_descending);
        let before = cranelift_reader::parse_functions(&text).unwrap();
        let mut after = before.clone();
        let report = LoopOptimizer::new(Settings::forced().options())
            .run_on_function(&mut after[0], checker.isa(), &UnknownCallees)
            .unwrap();
        assert!(report.applied(Transform::Vectorize) > 0, "{report}{text}");

        let mut calls = Vec::new();
        for n in 0..=MOST_TRIPS {
            let sources = source.places(n * i64::from(from.bytes()));
            for (a, b) in sources
                .into_iter()
                .zip(target.places(n * i64::from(to.bytes())))
            {
                calls.push(Call {
                    function: 0,
                    args: [a, b, n].map(DataValue::I64).into(),
                });
            }
        }
        // The calls run in a fork of this process, which has the pages at the same addresses.
        let [expected, got] = [before, after].map(|functions| {
            Engine::Native
                .run(&functions, checker.isa(), &calls, Duration::from_secs(60))
                .unwrap()
        });
        for pair in expected.iter().zip(&got) {
            assert!(
                matches!(pair, (Outcome::Returned(a), Outcome::Returned(b)) if a == b),
                "{pair:?}\n{text}"
            );
        }
    }
}
