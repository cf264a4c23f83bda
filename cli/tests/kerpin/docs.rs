//! Tests the manual's commands, links and quoted messages.

use std::path::{Path, PathBuf};

use crate::support::*;

/// Defines a test for each page whose commands need only Kerpin, git and a POSIX shell.
macro_rules! page_tests {
    ($($name:ident: $page:literal,)*) => {
        $(
            #[cfg(unix)]
            #[test]
            fn $name() {
                check_page($page, &[]);
            }
        )*
    };
}

page_tests! {
    the_readme_shows_real_output: "README.md",
    the_tutorial_works: "docs/guides/tutorial.md",
    the_dependencies_guide_works: "docs/guides/dependencies.md",
    the_local_and_git_guide_works: "docs/guides/local-and-git.md",
    the_workspaces_guide_works: "docs/guides/workspaces.md",
    the_modelling_tools_guide_works: "docs/guides/modelling-tools.md",
    the_merging_guide_works: "docs/guides/merging.md",
    the_auditing_guide_works: "docs/guides/auditing.md",
    the_patching_guide_works: "docs/guides/patching.md",
    the_ci_guide_works: "docs/guides/ci.md",
    the_publishing_guide_works: "docs/guides/publishing.md",
    the_guide_to_releasing_a_workspace_works: "docs/guides/releasing-a-workspace.md",
    the_guide_to_reviewing_changes_works: "docs/guides/reviewing-changes.md",
    the_server_guide_works: "docs/guides/server.md",
    the_air_gap_guide_works: "docs/guides/air-gap.md",
    the_legacy_index_guide_works: "docs/guides/legacy-index.md",
    the_example_of_resolving_works: "docs/concepts/resolving.md",
    the_example_of_locking_works: "docs/concepts/locking.md",
    the_example_of_verifying_works: "docs/concepts/verifying.md",
    the_example_of_the_main_path_works: "docs/concepts/main-path.md",
}

fn files_in(directory: &str, extension: &str) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(repository().join(directory)).into_iter();
    let paths = entries.map(|entry| entry.unwrap().into_path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

fn pages() -> Vec<PathBuf> {
    let mut pages = files_in("docs", "md");
    let others = ["README.md", "CONTRIBUTING.md", "testdata/README.md"];
    pages.extend(others.map(|name| repository().join(name)));
    pages
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(repository().join(path)).unwrap()
}

#[test]
fn every_page_with_commands_and_output_has_a_test() {
    let tests = read("cli/tests/kerpin/docs.rs") + &read("cli/tests/interop/docs.rs");
    for page in pages().iter().filter(|page| read(page).contains("```console")) {
        let name = page.strip_prefix(repository()).unwrap().to_str().unwrap().replace('\\', "/");
        assert!(tests.contains(&format!("\"{name}\"")), "no test runs {name}");
    }
}

/// Returns the anchors that GitHub gives to the headings of `page`.
fn anchors(page: &str) -> Vec<String> {
    let mut anchors = Vec::new();
    for line in page.lines().filter(|line| line.starts_with('#')) {
        let mut anchor = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        anchor.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
        anchors.push(anchor);
    }
    anchors
}

#[test]
fn every_link_leads_to_an_existing_file_and_heading() {
    let mut broken = Vec::new();
    for page in pages() {
        for rest in read(&page).split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor = || anchors(&read(&target)).iter().any(|known| known == anchor);
            if !target.exists() || !(anchor.is_empty() || has_anchor()) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

#[test]
fn every_message_on_the_troubleshooting_page_is_in_the_source() {
    let mut source = String::new();
    for directory in ["core/src", "index-tool/src", "cli/src"] {
        for file in files_in(directory, "rs") {
            // A backslash at the end of a line continues a string after the next line's indentation.
            source.extend(read(file).split("\\\n").map(str::trim_start));
        }
    }
    let source = source.replace("{INFO_FILE}", ".project.json");
    let page = read("docs/troubleshooting.md");
    let messages: Vec<_> = page.lines().filter_map(|line| line.strip_prefix("### ")).collect();
    assert!(messages.len() > 20, "{messages:?}");
    // An ellipsis stands for a name, path or URL.
    let fragments = messages.iter().flat_map(|message| message.split('…')).map(str::trim);
    let missing: Vec<_> = fragments.filter(|fragment| !source.contains(fragment)).collect();
    assert_eq!(missing, [""; 0]);
}
