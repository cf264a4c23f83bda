//! Measures `diff` on the standard libraries, against the time that a full parser needs to load them.

use std::fs;
use std::path::Path;

use kerpin_testkit::external::{peer, unpack_corpus};
use serde_json::json;

use crate::measure::{Sample, measured, median, time};
use crate::options::Options;
use crate::report::Targets;
use crate::tools::kerpin;

const OLD: &str = "library-2025-02";
const NEW: &str = "library-2025-12";

/// Loads the files under the directory in the first argument with the PyPI package `sysml`, and
/// writes the seconds that the load took to a file. Starting Python and reading files are not timed.
const LOAD: &str = r#"
import pathlib, sys, sysml, time
sources = {str(it): it.read_text("utf-8") for it in pathlib.Path(sys.argv[1]).rglob("*.*ml")}
started = time.perf_counter()
sysml.Model.from_toolkit(sources=sources)
pathlib.Path("seconds").write_text(str(time.perf_counter() - started))
"#;

pub fn run(options: &Options, targets: &mut Targets) {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    for library in [OLD, NEW] {
        unpack_corpus(library, &directory.join(library));
    }
    let (mut diffs, mut loads) = (Vec::new(), Vec::new());
    for _ in 0..options.runs {
        diffs.push(time(measured(&kerpin(), directory, None).args(["diff", OLD, NEW])));
        loads.push(load_with_sysml(directory));
    }
    let (diff, load) = (median(diffs), median(loads));
    say!("\n| Work on the standard libraries | Time | Memory |\n| --- | --- | --- |");
    for (work, sample) in
        [("`kerpin diff` of two versions", &diff), ("`sysml` loads one version", &load)]
    {
        say!("| {work} | {} | {:.0} MB |", sample.shown_time(), sample.peak_megabytes);
        targets.record(json!({"work": work}), sample);
    }
    targets.at_most("diff of the standard libraries", diff.ratio_to(&load), 0.2, "× sysml");
    targets.at_most("memory of that diff", diff.peak_megabytes, 100.0, "MB");
}

fn load_with_sysml(directory: &Path) -> Sample {
    let sample = time(measured(&peer("sysml", "python"), directory, None).args(["-c", LOAD, NEW]));
    let seconds = fs::read_to_string(directory.join("seconds")).unwrap().parse().unwrap();
    Sample { time: std::time::Duration::from_secs_f64(seconds), ..sample }
}
