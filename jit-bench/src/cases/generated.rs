//! Families of programs, in the front end's subset of C.

/// One line for each of `range`.
fn lines(range: impl IntoIterator<Item = usize>, line: impl Fn(usize) -> String) -> String {
    range.into_iter().map(|index| line(index) + "\n").collect()
}

/// Factorial-style nests, varied in one way at a time.
pub fn nests() -> Vec<String> {
    let depths = [2, 3, 4].map(|depth| nest(depth, 1, 0));
    let degrees = [2, 4, 8].map(|degree| nest(2, degree, 0));
    let sizes = [20, 200].map(|size| nest(2, 3, size));
    [&depths[..], &degrees, &sizes].concat()
}

/// `depth` loops of n iterations. All but the outermost make one chunk of this degree, and `size`
/// statements that never settle follow it.
fn nest(depth: usize, degree: usize, size: usize) -> String {
    let name = format!("depth{depth}_degree{degree}_size{size}");
    let n = 2e6_f64.powf(1.0 / depth as f64) as u32;
    let delays = lines(2..=degree, |d| format!("long x{d} = {d};"));
    let open = lines(1..depth, |d| {
        format!("long f{d} = 1; for (long i{d} = 1; i{d} <= x{degree}; i{d}++) {{")
    });
    let close = lines((1..depth).rev(), |d| {
        format!("f{d} = f{d} * i{d} + f{}; }}", d + 1)
    });
    let rest = lines(0..size, |k| format!("s += j ^ {};", k + 1));
    let shift = lines((2..=degree).rev(), |d| format!("x{d} = x{};", d - 1));
    format!(
        "// bench: {name}({n})
        long {name}(long n) {{
            long s = 0, x1 = n, f{depth} = 1;
            {delays}
            for (long j = 0; j < n; j++) {{ {open} {close} s += f1 ^ j; {rest} {shift} }}
            return s;
        }}"
    )
}

/// The parts of a kernel that [`variations`] rearranges.
struct Kernel {
    name: &'static str,
    args: &'static str,
    callees: &'static str,
    setup: String,
    /// Runs at the top of every iteration.
    always: String,
    chunk: &'static str,
}

/// Four of the kernels, each with its chunk in four other places.
pub fn variations() -> Vec<String> {
    const PLACES: [(&str, &str, &str); 4] = [
        ("continue", "if ((j & 3) == 0) continue;", ""),
        ("else", "if ((j & 3) == 0) { s += j; } else {", "}"),
        ("two_ifs", "if ((j & 3) != 0) { if ((j & 12) != 0) {", "} }"),
        (
            "two_loops",
            "for (long p = 0; p < (j & 1) + 1; p++) { for (long q = 0; q <= p; q++) {",
            "} }",
        ),
    ];
    let mut programs = Vec::new();
    for kernel in kernels() {
        let Kernel {
            args,
            callees,
            setup,
            always,
            chunk,
            ..
        } = &kernel;
        for (place, open, close) in PLACES {
            let name = format!("{}_{place}", kernel.name);
            programs.push(format!(
                "// bench: {name}({args})
                {callees}
                long {name}(long n, long m) {{
                    long s = 0;
                    {setup}
                    for (long j = 0; j < n; j++) {{ {always} {open} {chunk} {close} }}
                    return s;
                }}"
            ));
        }
    }
    programs
}

fn kernels() -> [Kernel; 4] {
    [
        Kernel {
            name: "sometimes",
            args: "4000, 7",
            callees: "",
            setup: String::new(),
            always: String::new(),
            chunk: "long f = 1000 / m; for (long i = 1; i <= n; i++) f = f * i + 1; s += f ^ j;",
        },
        Kernel {
            name: "table_scan",
            args: "8000, 1000",
            callees: "",
            setup: "long a[1024], b[64]; for (long i = 0; i < m; i++) a[i] = i * n;".into(),
            always: String::new(),
            chunk: "long t = 0; for (long i = 0; i < m; i++) t = t * 3 + a[i];
                    b[j & 63] = t ^ j; s += b[j & 63];",
        },
        Kernel {
            name: "pure_call",
            args: "4000, 4000",
            callees: "long fact(long n) {
                long f = 1; for (long i = 1; i <= n; i++) f = f * i + 1; return f;
            }",
            setup: "long y = 0, z = 3;".into(),
            always: "y = z; z = m;".into(),
            chunk: "s += fact(y) ^ j;",
        },
        Kernel {
            name: "delay_line",
            args: "500000, 5",
            callees: "",
            setup: lines(1..=12, |k| format!("long x{k} = 0;")),
            always: lines((2..=12).rev(), |k| {
                format!("x{k} = x{0} * x{0} + {k};", k - 1)
            }) + "x1 = m;",
            chunk: "s = (s ^ j) + x12;",
        },
    ]
}

/// Loops where keeping everything that could be kept would run out of registers.
pub fn crowded() -> Vec<String> {
    let invariants = lines(1..=32, |c| format!("s += j ^ base + k * {};", 2 * c + 1));
    let strides = lines(1..=16, |c| format!("s ^= j * (k + {c});"));
    let program = |name: &str, body: &str| {
        format!(
            "// bench: {name}(100000, 1000, 7)
            void note(long *sink, long x) {{ sink[0] += x; }}
            long {name}(long n, long base, long k) {{
                long s = 0, sink[1];
                sink[0] = 0;
                for (long j = 0; j < n; j++) {{ {body} note(sink, s); }}
                return sink[0];
            }}"
        )
    };
    vec![
        program("invariants_across_call", &invariants),
        program("strides_across_call", &strides),
    ]
}

/// One function with this many loops in a row, each with a division of degree 2.
pub fn siblings(count: usize) -> String {
    let loops = lines(0..count, |k| {
        format!("y = {k}; for (long i = 0; i < n; i++) {{ s += x / (y | 1) ^ i; y = x; }}")
    });
    format!("long siblings(long n, long x) {{ long s = 0, y = 0; {loops} return s; }}")
}

/// One loop with a chain of this many dependent instructions, all of degree 2.
pub fn chain(length: usize) -> String {
    let links = lines(0..length / 2, |_| "v = (v ^ x) * y;".into());
    format!(
        "long chain(long n, long x) {{
            long s = 0, y = 1;
            for (long i = 0; i < n; i++) {{ long v = y; {links} s += v ^ i; y = x; }}
            return s;
        }}"
    )
}
