#!/usr/bin/env bash
# Builds the runner. Arguments go to `cargo build`.
#
# Wasmtime offers no way to see a function before Cranelift compiles it, so this first copies
# wasmtime-internal-cranelift out of the registry and applies hook.patch to the copy.
set -euo pipefail
cd "$(dirname "$0")"

crate=wasmtime-internal-cranelift
requirement=$(grep "^$crate = \"=" Cargo.toml)
patched=target/patched/$crate
stamp=$(echo "$requirement" && cat hook.patch)

if [[ ! -f $patched/.stamp || $(<"$patched/.stamp") != "$stamp" ]]; then
    mkdir -p target/patched
    scratch=$(mktemp -d target/patched/scratch.XXXXXX)
    trap 'rm -rf "$scratch"' EXIT

    # A package that only depends on the crate makes cargo fetch it and say where it is.
    printf '[package]\nname = "fetch"\nedition = "2024"\n[lib]\npath = "lib.rs"\n' >"$scratch/Cargo.toml"
    printf '[workspace]\n[dependencies]\n%s\n' "$requirement" >>"$scratch/Cargo.toml"
    cp Cargo.lock "$scratch"
    manifest=$(cargo metadata --quiet --format-version 1 --manifest-path "$scratch/Cargo.toml" |
        grep -o "\"manifest_path\":\"[^\"]*/$crate[^/\"]*/Cargo.toml\"" | cut -d '"' -f 4)

    cp -R "$(dirname "$manifest")" "$scratch/$crate"
    patch --quiet -p1 -d "$scratch/$crate" <hook.patch
    echo "$stamp" >"$scratch/$crate/.stamp"
    rm -rf "$patched"
    mv "$scratch/$crate" "$patched"
fi

cargo build --locked "$@"
