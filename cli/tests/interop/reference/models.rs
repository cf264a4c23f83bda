//! Tests outlines, `check` and `diff` on the OMG's libraries and example models.

use std::collections::BTreeSet;

use kerpin_core::internal::diff::standard_library_table;
use kerpin_testkit::external::{peer, unpack_corpus};
use serde_json::Value;

use crate::support::*;

const LIBRARY: &str = "library-2026-04";
const MODELS: &str = "models-2026-04";

/// Prints the qualified name of each public element under the directory in the first argument.
///
/// `sysml` also gives a name to three things that declare none: the conjugate of a port definition,
/// `variant x;`, and a feature in the body of metadata. It puts the payload of a transition in an
/// implied `accepter`.
const LIST_PUBLIC_NAMES: &str = r#"
import pathlib, sys, sysml
files = sorted(pathlib.Path(sys.argv[1]).rglob("*.*ml"))
model = sysml.Model.from_toolkit(sources={str(it): it.read_text("utf-8") for it in files})
kind = lambda it: type(it).__name__
for element in model.all():
    name, membership = element.qualifiedName, element.owningMembership
    if not name or not (element.declaredName or element.declaredShortName):
        continue
    if kind(element) == "ConjugatedPortDefinition" or (
        kind(element) == "ReferenceUsage"
        and (kind(membership) == "VariantMembership" or kind(element.owner) == "MetadataUsage")
    ):
        continue
    while membership and membership.visibility != "private":
        membership = membership.membershipOwningNamespace.owningMembership
    if not membership:
        transition = element.owner.owner if kind(element.owner) == "AcceptActionUsage" else None
        print(name.replace("::accepter::", "::") if kind(transition) == "TransitionUsage" else name)
"#;

/// Returns a sandbox whose project lists all the model files of one archive of the corpus.
fn project_of(corpus: &str) -> Sandbox {
    let sandbox = Sandbox::new(&[], &[]);
    unpack_corpus(corpus, &sandbox.path("app"));
    sandbox.run("include .").ok();
    sandbox
}

fn items<'a>(report: &'a Value, list: &str) -> impl Iterator<Item = &'a Value> {
    report[list].as_array().unwrap().iter()
}

fn name_of(item: &Value) -> String {
    item["name"].as_str().unwrap().to_owned()
}

#[test]
fn the_built_in_table_has_the_names_of_the_standard_libraries() {
    let sandbox = Sandbox::empty();
    unpack_corpus(LIBRARY, &sandbox.path("library"));
    let table = standard_library_table(&sandbox.path("library")).unwrap();
    let path = repository().join("core/src/symbols/standard.tsv");
    if std::env::var_os("KERPIN_UPDATE_DOCS").is_some() {
        std::fs::write(&path, &table).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == table,
        "set KERPIN_UPDATE_DOCS=1 to update it"
    );
}

#[test]
fn an_independent_parser_finds_the_same_public_names() {
    for corpus in [LIBRARY, MODELS] {
        let sandbox = Sandbox::empty();
        unpack_corpus(corpus, &sandbox.path("app/models"));
        std::fs::create_dir(sandbox.path("app/empty")).unwrap();
        let report = sandbox.run("diff empty models --format json").ok().json();
        // `sysml` does not treat an alias or an import as an element with a qualified name.
        let is_element = |item: &&Value| item["kind"] != "alias" && item["kind"] != "import";
        let ours: BTreeSet<_> = items(&report, "added").filter(is_element).map(name_of).collect();
        let mut python = sandbox.program(peer("sysml", "python"), "app");
        let listed = sandbox.finish(python.args(["-c", LIST_PUBLIC_NAMES, "models"])).ok().stdout;
        let theirs: BTreeSet<_> = listed.lines().map(str::to_owned).collect();
        println!("{corpus}: Kerpin has {} names, and sysml has {}", ours.len(), theirs.len());
        assert!(theirs.len() > 5000);
        assert_eq!(&theirs - &ours, BTreeSet::new(), "{corpus}");

        // `sysml` has no qualified name for the members of some elements that declare no name, such
        // as a redefinition of a feature in the standard libraries.
        let is_in_unnamed_element =
            |name: &&String| name.rmatch_indices("::").any(|(end, _)| !ours.contains(&name[..end]));
        let unexplained: Vec<_> =
            ours.difference(&theirs).filter(|it| !is_in_unnamed_element(it)).collect();
        assert_eq!(unexplained, [""; 0], "{corpus}");
    }
}

#[test]
fn the_history_of_the_standard_libraries_removes_no_name() {
    let sandbox = Sandbox::empty();
    for tag in ["2025-02", "2025-12", "2026-04"] {
        unpack_corpus(&format!("library-{tag}"), &sandbox.path(&format!("app/{tag}")));
    }
    let report = sandbox.run("diff 2025-12 2026-04 --format json").ok().json();
    assert_eq!(report["bump"], "patch");
    assert_eq!(["removed", "added", "changed"].map(|list| items(&report, list).count()), [0; 3]);

    let report = sandbox.run("diff 2025-02 2025-12 --format json").ok().json();
    assert_eq!(items(&report, "removed").count(), 0);
    // Five more names are new, but they are inside private elements.
    let added: Vec<_> = items(&report, "added").map(name_of).collect();
    assert_eq!(added.len(), 14, "{added:#?}");
    assert!(added.contains(&"SpatialItems::SpatialItem::componentParts".to_owned()));
    for owner in ["Message", "messages"] {
        for end in ["source", "target"] {
            let name = format!("Flows::{owner}::{end}");
            let change = items(&report, "changed").find(|it| it["name"] == name).unwrap();
            assert_eq!((&change["breaking"], &change["uncertain"]), (&false.into(), &false.into()));
        }
    }
}

/// Returns the findings of `check` that are about a name.
fn name_findings(sandbox: &Sandbox) -> Vec<Value> {
    let report = sandbox.run("check --no-index --format json").never_says("not checked").json();
    let is_about_name = |finding: &&Value| {
        ["unknown-import", "unknown-name", "doubtful-import"]
            .iter()
            .any(|it| finding["code"] == *it)
    };
    items(&report, "findings").filter(is_about_name).cloned().collect()
}

#[test]
fn check_finds_every_name_in_the_libraries_and_the_example_models() {
    for corpus in ["library-2025-02", LIBRARY, MODELS] {
        assert_eq!(name_findings(&project_of(corpus)), [] as [Value; 0], "{corpus}");
    }
}

/// Returns the end of each segment of each qualified name in `text`. For a quoted segment, that is
/// the position of the closing quote.
fn segment_ends(text: &str) -> Vec<usize> {
    let (mut ends, mut position) = (Vec::new(), 0);
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    while let Some(first) = text[position..].chars().next() {
        let (start, rest) = (position, &text[position..]);
        let after = |from: usize, end: &str| rest[from..].find(end).map(|at| from + at + end.len());
        position += match first {
            '/' if rest.starts_with("/*") || rest.starts_with("//*") => after(2, "*/"),
            '/' if rest.starts_with("//") => after(2, "\n").or(Some(rest.len())),
            '"' => after(1, "\""),
            '\'' => after(1, "'"),
            _ if is_word(first) => rest.find(|c| !is_word(c)),
            _ => None,
        }
        .unwrap_or(first.len_utf8());
        let is_before_separator =
            text[position..].starts_with("::") && !text[position..].starts_with("::>");
        if (is_word(first) || first == '\'')
            && (text[..start].ends_with("::") || is_before_separator)
        {
            ends.push(position - usize::from(first == '\''));
        }
    }
    ends
}

/// Misspells one segment in every file at once, and repeats that with other segments.
#[test]
fn check_reports_at_least_95_percent_of_misspelt_segments_as_errors() {
    let rounds = std::env::var("KERPIN_MISSPELLINGS").map_or(6, |rounds| rounds.parse().unwrap());
    let sandbox = project_of(MODELS);
    let mut files = Vec::new();
    for (path, bytes) in sandbox.tree("app").0.into_iter().filter(|(path, _)| path.ends_with("ml"))
    {
        let text = String::from_utf8(bytes).unwrap();
        let mut ends = segment_ends(&text);
        fastrand::Rng::with_seed(1).shuffle(&mut ends);
        files.push((path, text, ends));
    }
    assert_eq!(files.len(), 309);
    let (mut tried, mut missed) = (0, Vec::new());
    for round in 0..rounds {
        let mut misspelt = Vec::new();
        for (number, (path, text, ends)) in files.iter().enumerate() {
            let mut text = text.clone();
            if let Some(end) = ends.get(round) {
                let suffix = format!("x{number}q");
                text.insert_str(*end, &suffix);
                misspelt.push((path, text[..*end].matches('\n').count() + 1, suffix));
            }
            sandbox.write(&format!("app/{path}"), text);
        }
        let findings = name_findings(&sandbox);
        for (path, line, suffix) in misspelt {
            let is_reported = |it: &Value| {
                it["level"] == "error" && it["message"].as_str().unwrap().contains(&suffix)
            };
            tried += 1;
            missed.extend((!findings.iter().any(is_reported)).then(|| format!("{path}:{line}")));
        }
    }
    println!("{} of {tried} misspellings are errors; missed {missed:#?}", tried - missed.len());
    assert!(tried > 500 && missed.len() * 20 <= tried);
}
