//! Checks that no source files import each other, directly or through other files.
//!
//! A file imports the file that defines each item that it names. Paths are followed through
//! re-exports, so a `mod.rs` that defines nothing is never part of a cycle. Test code is ignored.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};

use crate::support::repository;

/// Maps each file to the files that it imports, and to the items imported from each of those files.
type Imports = BTreeMap<PathBuf, BTreeMap<PathBuf, BTreeSet<String>>>;

/// The modules, imports and paths that appear in one source file.
#[derive(Default)]
struct Module {
    file: PathBuf,
    /// The modules that `mod name;` declares.
    children: Vec<String>,
    /// The file stems that `#[path]` attributes give for the next `mod name;`.
    path_attributes: Vec<String>,
    /// The full path of each name that a `use` brings into scope.
    uses: BTreeMap<String, Vec<String>>,
    /// Every path, in a `use` or in code.
    paths: Vec<Vec<String>>,
}

impl Module {
    /// Scans tokens instead of a syntax tree, so that paths in macro arguments are also found.
    fn scan(&mut self, stream: TokenStream) {
        let tokens: Vec<TokenTree> = stream.into_iter().collect();
        let mut rest = &tokens[..];
        while let [token, after @ ..] = rest {
            rest = match token {
                TokenTree::Group(group) if group.to_string().replace(' ', "") == "[cfg(test)]" => {
                    skip_item(after)
                }
                TokenTree::Group(group) => {
                    self.scan(group.stream());
                    after
                }
                TokenTree::Ident(word) if word == "mod" && is_punct(after.get(1), ';') => {
                    self.declare(after[0].to_string());
                    after
                }
                TokenTree::Ident(word) if word == "path" && is_punct(after.first(), '=') => {
                    let value = after[1].to_string();
                    self.path_attributes.extend(value[1..].strip_suffix(".rs\"").map(String::from));
                    after
                }
                TokenTree::Ident(word) if word == "use" => self.scan_path(Vec::new(), after, true),
                TokenTree::Ident(_) if starts_with_colons(after) => {
                    self.scan_path(Vec::new(), rest, false)
                }
                _ => after,
            };
        }
    }

    /// Records a child module. A module with one file per platform imports all of those files.
    fn declare(&mut self, name: String) {
        if self.path_attributes.is_empty() {
            self.children.push(name.clone());
        }
        for stem in std::mem::take(&mut self.path_attributes) {
            self.uses.insert(name.clone(), vec![stem.clone()]);
            self.paths.push(vec![stem.clone(), "*".into()]);
            self.children.push(stem);
        }
    }

    /// Records the path or the `use` tree that `rest` starts with, and returns the tokens after it.
    fn scan_path<'a>(
        &mut self,
        mut path: Vec<String>,
        mut rest: &'a [TokenTree],
        in_use: bool,
    ) -> &'a [TokenTree] {
        while let [TokenTree::Ident(segment), after @ ..] = rest {
            if segment != "self" {
                path.push(segment.to_string());
            }
            rest = after;
            if !starts_with_colons(rest) {
                break;
            }
            rest = &rest[2..];
        }
        match rest {
            _ if !in_use => {}
            [TokenTree::Group(list), after @ ..] => {
                let list: Vec<TokenTree> = list.stream().into_iter().collect();
                for branch in list.split_inclusive(|token| is_punct(Some(token), ',')) {
                    self.scan_path(path.clone(), branch, true);
                }
                return after;
            }
            [star, ..] if is_punct(Some(star), '*') => path.push("*".into()),
            [TokenTree::Ident(_as), alias, ..] => {
                self.uses.insert(alias.to_string(), path.clone());
            }
            _ => self.uses.extend(path.last().map(|name| (name.clone(), path.clone()))),
        }
        self.paths.push(path);
        rest
    }
}

fn is_punct(token: Option<&TokenTree>, character: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == character)
}

fn starts_with_colons(tokens: &[TokenTree]) -> bool {
    matches!(tokens, [TokenTree::Punct(first), second, ..]
        if first.as_char() == ':' && first.spacing() == Spacing::Joint && is_punct(Some(second), ':'))
}

fn skip_item(tokens: &[TokenTree]) -> &[TokenTree] {
    let end = tokens.iter().position(|token| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        _ => is_punct(Some(token), ';') || is_punct(Some(token), ','),
    });
    end.map_or(&[], |end| &tokens[end + 1..])
}

/// The modules of one crate, by their paths from the crate's root.
struct Crate(BTreeMap<Vec<String>, Module>);

impl Crate {
    fn read(root: &Path) -> Self {
        let mut modules = BTreeMap::new();
        let mut pending = vec![(Vec::new(), root.to_owned())];
        while let Some((name, file)) = pending.pop() {
            let source = std::fs::read_to_string(&file).unwrap();
            let mut module = Module { file, ..Module::default() };
            module.scan(source.parse().unwrap());
            for child in &module.children {
                let name = [&name[..], std::slice::from_ref(child)].concat();
                let directory = root.with_file_name(name.join("/"));
                let file = directory.with_extension("rs");
                pending.push((name, if file.exists() { file } else { directory.join("mod.rs") }));
            }
            modules.insert(name, module);
        }
        Self(modules)
    }

    /// Returns the defining file and the name of the item that `path` refers to in the module
    /// `scope`. An item from another crate is treated as defined in the file that imports the item.
    fn definition(&self, scope: &[String], path: &[String]) -> Option<(&Path, String)> {
        let module = &self.0[scope];
        let (first, rest) = path.split_first()?;
        let is_child = module.children.contains(first);
        match module.uses.get(first) {
            _ if first == "crate" => self.definition(&[], rest),
            _ if first == "super" => self.definition(scope.split_last()?.1, rest),
            // A function can share its name with a module, as in `pub use sync::sync`.
            Some(target) if is_child && rest.is_empty() && target.len() > 1 => {
                self.definition(scope, target)
            }
            _ if is_child => self.definition(&[scope, &path[..1]].concat(), rest),
            Some(target) if target[0] != *first => self.definition(scope, &[target, rest].concat()),
            _ => Some((&module.file, first.clone())),
        }
    }

    fn imports(&self) -> Imports {
        let mut imports = Imports::new();
        for (name, module) in &self.0 {
            let imported = imports.entry(module.file.clone()).or_default();
            for (file, item) in module.paths.iter().filter_map(|path| self.definition(name, path)) {
                if file != module.file {
                    imported.entry(file.to_owned()).or_default().insert(item);
                }
            }
        }
        imports
    }
}

/// Returns the shortest cycle through `start`, beginning with the file whose name sorts first.
fn shortest_cycle<'a>(imports: &'a Imports, start: &'a Path) -> Option<Vec<&'a Path>> {
    let mut seen = BTreeSet::new();
    let mut routes = VecDeque::from([vec![start]]);
    while let Some(mut route) = routes.pop_front() {
        for next in imports[*route.last()?].keys() {
            if next == start {
                let first = (0..route.len()).min_by_key(|position| route[*position])?;
                route.rotate_left(first);
                return Some(route);
            }
            if seen.insert(next) {
                routes.push_back([&route[..], &[next]].concat());
            }
        }
    }
    None
}

/// Describes the cycles in the crate whose root file is `root`, shortest first.
fn cycles(root: &Path) -> String {
    let imports = Crate::read(root).imports();
    let cycles = imports.keys().filter_map(|file| shortest_cycle(&imports, file));
    let name = |file: &Path| {
        let relative = file.strip_prefix(root.parent().unwrap()).unwrap();
        relative.to_string_lossy().replace('\\', "/")
    };
    let mut report = String::new();
    for (length, cycle) in cycles.map(|cycle| (cycle.len(), cycle)).collect::<BTreeSet<_>>() {
        for (position, from) in cycle.iter().enumerate() {
            let to = cycle[(position + 1) % length];
            report +=
                &format!("{} imports {:?} from {}\n", name(from), imports[*from][to], name(to));
        }
        report.push('\n');
    }
    report
}

#[test]
fn source_files_have_no_import_cycles() {
    let mut report = String::new();
    for directory in ["core/src", "index-tool/src", "cli/src", "crates", "benches/src"] {
        let roots: Vec<PathBuf> = walkdir::WalkDir::new(repository().join(directory))
            .into_iter()
            .map(|entry| entry.unwrap().into_path())
            .filter(|file| file.ends_with("lib.rs") || file.ends_with("main.rs"))
            .collect();
        assert!(!roots.is_empty(), "{directory} has no crate");
        for root in roots {
            let cycles = cycles(&root);
            if !cycles.is_empty() {
                report += &format!("Import cycles under {}:\n\n{cycles}", root.display());
            }
        }
    }
    assert!(report.is_empty(), "{report}");
}

#[test]
fn cycle_detection_follows_re_exports_aliases_and_macros_but_ignores_test_code() {
    let directory = tempfile::tempdir().unwrap();
    std::fs::create_dir(directory.path().join("ops")).unwrap();
    for (file, source) in [
        ("lib.rs", "mod a; mod b; mod leaf; mod ops; pub use a::A;"),
        ("a.rs", "use crate::{leaf::Leaf, ops::{self as steps}}; fn f() { steps::sync() }"),
        ("ops/mod.rs", "mod sync; pub use self::sync::sync;"),
        ("ops/sync.rs", "pub fn sync() { dbg!(super::super::b::B::new()); }"),
        ("b.rs", "use {crate::A, url::Url};"),
        ("leaf.rs", "/// See [crate::A].\nstruct Leaf; #[cfg(test)] mod tests { use crate::A; }"),
    ] {
        std::fs::write(directory.path().join(file), source).unwrap();
    }
    assert_eq!(
        cycles(&directory.path().join("lib.rs")),
        "a.rs imports {\"sync\"} from ops/sync.rs\n\
         ops/sync.rs imports {\"B\"} from b.rs\n\
         b.rs imports {\"A\"} from a.rs\n\n"
    );
}
