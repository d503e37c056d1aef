//! The modules of `src` import each other one way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Each module's path, with the paths that it imports from.
fn read_imports(folder: &Path, prefix: &str, imports: &mut BTreeMap<String, BTreeSet<String>>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = format!("{prefix}::{}", path.file_stem().unwrap().display());
        if path.is_dir() {
            read_imports(&path, &name, imports);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let statements = text
                .split("\nuse ")
                .skip(1)
                .filter_map(|rest| rest.split(';').next());
            let paths = statements.flat_map(|statement| {
                let (stem, names) = statement.split_once('{').unwrap_or((statement, ""));
                let stem = stem.replacen("super", prefix, 1);
                names
                    .split([',', '}'])
                    .map(move |name| format!("{stem}{}", name.trim()))
            });
            imports.insert(name.trim_end_matches("::mod").into(), paths.collect());
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let mut imports = BTreeMap::new();
    read_imports(Path::new("src"), "crate", &mut imports);
    let modules: BTreeSet<String> = imports.keys().cloned().collect();
    assert!(modules.len() > 100);
    let module_of = |path: &String| {
        let holds = |module: &&String| path == *module || path.starts_with(&format!("{module}::"));
        modules.iter().rfind(holds).cloned()
    };
    for (module, paths) in &mut imports {
        *paths = paths
            .iter()
            .filter_map(module_of)
            .filter(|other| other != module)
            .collect();
    }
    // Without a circle, some module that is left always imports none of the others.
    while let Some(leaf) = imports
        .iter()
        .find(|(_, paths)| paths.iter().all(|path| !imports.contains_key(path)))
    {
        let leaf = leaf.0.clone();
        imports.remove(&leaf);
    }
    assert_eq!(imports.keys().collect::<Vec<_>>(), [""; 0]);
}
