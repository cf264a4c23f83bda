//! Whether `.meta.json` agrees with the directory, and making it agree.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs::File;

use serde_json::json;

use super::finding::{Level, Report, Spot};
use crate::Result;
use crate::authoring::{
    Draft, ListedFile, Listing, describe_duplicate, model_files_in, names_in, portable, record,
    without_ignored,
};
use crate::kpar::contradiction;
use crate::model::{Checksum, RelPath, composed};
use crate::symbols::Language;

/// `unlisted` comes from [`unlisted_files`].
pub(super) fn check_files(draft: &Draft, unlisted: &[String], report: &mut Report<'_>) {
    for name in &draft.lacking {
        match RelPath::parse(name) {
            Ok(_) => {
                let message = format!("`{name}` is listed, but missing");
                report
                    .add(Level::Error, "missing-file", Spot::Meta(name), message)
                    .run(&["exclude", &as_argument(name)], ", or restore the file");
            }
            Err(why) => report
                .add(Level::Error, "unsafe-path", Spot::Meta(name), why.one_line())
                .advise("list only files inside the project, by portable names"),
        }
    }
    for (file, error) in draft.syntax_errors() {
        report.add_error("syntax", file.as_str(), error);
    }
    if let Some(example) = unlisted.first().filter(|_| draft.files.is_empty()) {
        let message = format!(
            "no model file is listed, although the directory has some, such as `{example}`"
        );
        report
            .add(Level::Error, "no-model-file", Spot::Meta("index"), message)
            .run(&["check", "--fix"], "");
    } else {
        for file in unlisted {
            let message = "this model file is not listed, so it is not released".to_owned();
            report
                .warn("unlisted-file", Spot::Line(file, 1), message)
                .run(&["include", &as_argument(file)], ", or name it in `.ignore`");
        }
    }
    check_symbols(draft, report);
    for name in stale_checksums(draft) {
        let path = as_argument(name);
        let mut words = vec!["include", "--compute-checksum", &path];
        if Language::of(name).is_none() {
            words.push("--no-index-symbols");
        }
        let message = format!("`{name}` has changed since its checksum was recorded");
        report.warn("stale-checksum", Spot::Meta(name), message).run(&words, "");
    }
}

/// A path that cannot be taken for a flag.
pub(super) fn as_argument(path: &str) -> String {
    if path.starts_with('-') { format!("./{path}") } else { path.to_owned() }
}

/// The model files in the directory that `.meta.json` does not list.
pub(super) fn unlisted_files(draft: &Draft) -> Vec<String> {
    let listed: HashSet<_> = draft.files.keys().map(RelPath::composed).collect();
    let mut files = model_files_in(&draft.directory);
    files.retain(|file| !listed.contains(&*composed(file)));
    let wanted = without_ignored(&draft.directory, files.clone());
    // A project whose only models are generated is ignored, but not meant to be empty.
    if wanted.is_empty() && draft.files.is_empty() { files } else { wanted }
}

fn check_symbols(draft: &Draft, report: &mut Report<'_>) {
    let mut declarers = BTreeMap::<&str, Vec<String>>::new();
    let mut differences = BTreeMap::<String, Vec<String>>::new();
    for (file, model) in draft.models() {
        for name in &model.names {
            declarers.entry(name).or_default().push(file.to_string());
            if !draft.meta.index.contains_key(name) {
                differences.entry(file.to_string()).or_default().push(format!("`{name}` is new"));
            }
        }
    }
    let read: HashSet<_> = draft.models().map(|(file, _)| file.as_str()).collect();
    for (name, path) in &draft.meta.index {
        let file = portable(path);
        if read.contains(file.as_str())
            && !declarers.get(name.as_str()).is_some_and(|files| files.contains(&file))
        {
            differences.entry(file).or_default().push(format!("`{name}` is gone"));
        }
    }
    for (file, differences) in differences {
        let more = if differences.len() > 3 { ", and more" } else { "" };
        let shown = differences[..differences.len().min(3)].join(", ");
        let message = format!("the names listed for `{file}` are out of date: {shown}{more}");
        report.warn("stale-symbols", Spot::Meta(&file), message).run(&["check", "--fix"], "");
    }
    for (name, files) in declarers.iter().filter(|(_, files)| files.len() > 1) {
        let Some(winner) = files.last().and_then(|file| RelPath::parse(file).ok()) else {
            continue;
        };
        let model = draft.files.get(&winner).and_then(ListedFile::model);
        let line = model.and_then(|model| model.outline.declared.get(*name)).copied().unwrap_or(1);
        let spot = Spot::Line(winner.as_str(), line);
        report.warn("duplicate-name", spot, describe_duplicate(name, files)).run(
            &["exclude", &as_argument(&files[0])],
            " if that file is a copy; else rename one of them",
        );
    }
}

/// The paths, as written, whose recorded checksum their file contradicts.
fn stale_checksums(draft: &Draft) -> Vec<&str> {
    let is_stale = |name: &str, checksum: &Checksum| {
        let (file, listed) = draft.files.get_key_value(&RelPath::parse(name).ok()?)?;
        if checksum.is_sha256() {
            return Some(!checksum.value.eq_ignore_ascii_case(&listed.digest.hex()));
        }
        let reader = File::open(file.under(&draft.directory)).ok()?;
        Some(contradiction(checksum, reader).ok()?.is_some())
    };
    let stale =
        draft.meta.checksums().filter(|(name, checksum)| is_stale(name, checksum) == Some(true));
    stale.map(|(name, _)| name.as_str()).collect()
}

/// Refreshes `.meta.json`, and lists the unlisted files that lex. It drops no file, and gives those that it adds.
pub(crate) fn fix(draft: &Draft) -> Result<Vec<String>> {
    let stale: BTreeSet<_> = stale_checksums(draft).into_iter().map(portable).collect();
    let recorded = draft.meta_file.fields.get("checksum").and_then(|value| value.as_object());
    let recorded: BTreeMap<_, _> =
        recorded.into_iter().flatten().map(|(name, value)| (portable(name), value)).collect();
    let mut listings = BTreeMap::new();
    for (file, listed) in &draft.files {
        let checksum = match recorded.get(file.as_str()) {
            _ if stale.contains(file.as_str()) => json!(Checksum::sha256(listed.digest)),
            Some(recorded) => (*recorded).clone(),
            None => json!(Checksum::none()),
        };
        listings.insert(
            file.clone(),
            Listing { checksum, names: listed.model().map(|model| model.names.clone()) },
        );
    }
    let mut added = Vec::new();
    for name in unlisted_files(draft) {
        if let (Ok(file), Some(language)) = (RelPath::parse(&name), Language::of(&name))
            && let Ok(names) = names_in(&file.under(&draft.directory), language)
        {
            listings
                .insert(file, Listing { checksum: json!(Checksum::none()), names: Some(names) });
            added.push(name);
        }
    }
    let mut meta = draft.meta_file.clone();
    if !listings.is_empty() {
        record(&mut meta, &listings);
    }
    meta.save().map(|()| added)
}
