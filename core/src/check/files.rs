//! Checks that `.meta.json` matches the files in the project's directory, and updates it.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs::File;

use serde_json::json;

use super::dependencies::Dependencies;
use super::finding::{Level, Position, Report};
use crate::Result;
use crate::authoring::{
    Draft, ListedFile, Listing, describe_duplicate, model_files_in, names_in,
    normalize_listed_path, record_files, without_ignored,
};
use crate::kpar::{UNSAFE_PATH_HINT, checksum_mismatch};
use crate::model::{Checksum, RelPath, as_argument, composed, name_clashes};
use crate::symbols::Language;

/// Reports how `.meta.json` differs from the directory. `unlisted` comes from [`unlisted_files`].
pub(super) fn check_files(draft: &Draft, unlisted: &[String], report: &mut Report<'_>) {
    for name in &draft.invalid_paths {
        match RelPath::parse(name) {
            Ok(_) => {
                let message = format!("`{name}` is listed, but missing");
                report
                    .add(Level::Error, "missing-file", Position::Meta(name), message)
                    .suggest_command(&["exclude", &as_argument(name)], ", or restore the file");
            }
            Err(error) => report
                .add(Level::Error, "unsafe-path", Position::Meta(name), error.one_line())
                .set_fix(UNSAFE_PATH_HINT),
        }
    }
    for (file, error) in draft.syntax_errors() {
        report.add_error("syntax", file.as_str(), error);
    }
    if let Some(example) = unlisted.first().filter(|_| draft.files.is_empty()) {
        report_no_model_file(draft, unlisted, example, report);
    } else {
        for file in unlisted {
            let message =
                "this model file is not listed in `.meta.json`, so it is not released".to_owned();
            report.warn("unlisted-file", Position::Line(file, 1), message).suggest_command(
                &["include", &as_argument(file)],
                ", or add the file to `.ignore`",
            );
        }
    }
    check_symbols(draft, report);
    for name in stale_checksums(draft) {
        let path = as_argument(name);
        let mut words = vec!["include", "--compute-checksum", &path];
        // Without this flag, `include` rejects a file that is not a model or has a syntax error.
        let listed = RelPath::parse(name).ok().and_then(|file| draft.files.get(&file));
        if listed.and_then(ListedFile::model).is_none() {
            words.push("--no-index-symbols");
        }
        let message = format!("`{name}` has changed since its checksum was recorded");
        report.warn("stale-checksum", Position::Meta(name), message).suggest_command(&words, "");
    }
}

/// Reports that no model file is listed. `example` is one of the `unlisted` files.
fn report_no_model_file(
    draft: &Draft,
    unlisted: &[String],
    example: &str,
    report: &mut Report<'_>,
) {
    let message =
        format!("no model file is listed, although the directory has some, such as `{example}`");
    let finding = report.add(Level::Error, "no-model-file", Position::Meta("index"), message);
    match read_unlisted(draft, example) {
        // `--fix` skips invalid files, so it would change nothing.
        Err(error) if unlisted.iter().all(|name| read_unlisted(draft, name).is_err()) => {
            finding.message += &format!(": {}", error.one_line());
            let command = finding.command_line(&["check", "--fix"]);
            finding.set_fix(format!("fix that file, and then run `{command}`"));
        }
        _ => {
            finding.suggest_command(&["check", "--fix"], "");
        }
    }
}

/// Returns the path and the entry that `--fix` would add to `.meta.json` for an unlisted file.
fn read_unlisted(draft: &Draft, name: &str) -> Result<(RelPath, Listing)> {
    let file = RelPath::parse(name)?;
    let path = file.under(&draft.directory);
    let names = Language::of(name).map(|language| names_in(&path, language)).transpose()?;
    Ok((file, Listing { checksum: json!(Checksum::none()), names }))
}

/// Returns the model files in the directory that `.meta.json` does not list.
pub(super) fn unlisted_files(draft: &Draft) -> Vec<String> {
    let listed: HashSet<_> = draft.files.keys().map(RelPath::composed).collect();
    let mut files = model_files_in(&draft.directory);
    files.retain(|file| !listed.contains(&*composed(file)));
    let not_ignored = without_ignored(&draft.directory, files.clone());
    // If all model files are generated, git may ignore all of them. The author still does not want
    // an empty release.
    if not_ignored.is_empty() && draft.files.is_empty() { files } else { not_ignored }
}

fn check_symbols(draft: &Draft, report: &mut Report<'_>) {
    let mut files_by_name = BTreeMap::<String, Vec<String>>::new();
    let mut differences = BTreeMap::<String, Vec<String>>::new();
    for (file, model) in draft.models() {
        for name in model.top_level_names() {
            if !draft.meta.index.contains_key(&name) {
                differences.entry(file.to_string()).or_default().push(format!("`{name}` is new"));
            }
            files_by_name.entry(name).or_default().push(file.to_string());
        }
    }
    let parsed_files: HashSet<_> = draft.models().map(|(file, _)| file.as_str()).collect();
    for (name, path) in &draft.meta.index {
        let file = normalize_listed_path(path);
        if parsed_files.contains(file.as_str())
            && !files_by_name.get(name.as_str()).is_some_and(|files| files.contains(&file))
        {
            differences.entry(file).or_default().push(format!("`{name}` was removed"));
        }
    }
    for (file, differences) in differences {
        let more = if differences.len() > 3 { ", and more" } else { "" };
        let shown = differences[..differences.len().min(3)].join(", ");
        let message = format!("the names listed for `{file}` are out of date: {shown}{more}");
        report
            .warn("stale-symbols", Position::Meta(&file), message)
            .suggest_command(&["check", "--fix"], "");
    }
    for (name, files) in files_by_name.iter().filter(|(_, files)| files.len() > 1) {
        let Some(winner) = files.last().and_then(|file| RelPath::parse(file).ok()) else {
            continue;
        };
        let model = draft.files.get(&winner).and_then(ListedFile::model);
        let line = model.and_then(|model| model.line_of(name)).unwrap_or(1);
        let position = Position::Line(winner.as_str(), line);
        report.warn("duplicate-name", position, describe_duplicate(name, files)).suggest_command(
            &["exclude", &as_argument(&files[0])],
            " and delete that file if it is a copy, or else rename one of the declarations",
        );
    }
}

/// Reports each top-level name that a dependency or a standard library also exports.
pub(super) fn check_name_clashes(
    draft: &Draft,
    dependencies: &Dependencies,
    report: &mut Report<'_>,
) {
    let mut exports = draft.exports();
    exports.sort();
    exports.dedup();
    let exporter = |name: &str| Some(dependencies.exporter(name)?.iri.clone());
    for clash in name_clashes(&draft.info.name, &exports, exporter) {
        let mut models = draft.models();
        let declared = models.find_map(|(file, model)| Some((file, model.line_of(&clash.name)?)));
        let position = match declared {
            Some((file, line)) => Position::Line(file.as_str(), line),
            None => Position::Meta(&clash.name),
        };
        let level = if clash.is_dependency { Level::Error } else { Level::Warning };
        report.add(level, "name-clash", position, clash.to_string()).set_fix(clash.fix());
    }
}

/// Returns the files that do not match their recorded checksums, as `.meta.json` spells them.
fn stale_checksums(draft: &Draft) -> Vec<&str> {
    let is_stale = |name: &str, checksum: &Checksum| {
        let (file, listed) = draft.files.get_key_value(&RelPath::parse(name).ok()?)?;
        if checksum.is_sha256() {
            return Some(!checksum.value.eq_ignore_ascii_case(&listed.digest.hex()));
        }
        let reader = File::open(file.under(&draft.directory)).ok()?;
        Some(checksum_mismatch(checksum, reader).ok()?.is_some())
    };
    let stale =
        draft.meta.checksums().filter(|(name, checksum)| is_stale(name, checksum) == Some(true));
    stale.map(|(name, _)| name.as_str()).collect()
}

/// Updates `.meta.json`, and adds the unlisted model files that have no syntax errors.
///
/// Returns the added files. No file is removed from the list.
pub(crate) fn fix(draft: &Draft) -> Result<Vec<String>> {
    let stale: BTreeSet<_> =
        stale_checksums(draft).into_iter().map(normalize_listed_path).collect();
    let recorded = draft.meta_file.fields.get("checksum").and_then(|value| value.as_object());
    let recorded: BTreeMap<_, _> = recorded
        .into_iter()
        .flatten()
        .map(|(name, value)| (normalize_listed_path(name), value))
        .collect();
    let mut listings = BTreeMap::new();
    for (file, listed) in &draft.files {
        let checksum = match recorded.get(file.as_str()) {
            _ if stale.contains(file.as_str()) => json!(Checksum::sha256(listed.digest)),
            Some(recorded) => (*recorded).clone(),
            None => json!(Checksum::none()),
        };
        listings.insert(
            file.clone(),
            Listing { checksum, names: listed.model().map(|model| model.top_level_names()) },
        );
    }
    let mut added = Vec::new();
    for name in unlisted_files(draft) {
        if let Ok((file, listing)) = read_unlisted(draft, &name) {
            listings.insert(file, listing);
            added.push(name);
        }
    }
    let mut meta = draft.meta_file.clone();
    if !listings.is_empty() {
        record_files(&mut meta, &listings);
    }
    meta.save().map(|()| added)
}
