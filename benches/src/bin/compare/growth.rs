//! Each command on an input and on ten times that input, along each way in which an input grows.

use std::path::Path;

use kerpin_testkit::fixture::{Layout, release};
use kerpin_testkit::graph::{Graph, PUBLISHER};
use serde_json::json;

use crate::measure::{Sample, measured, time_to_exit};
use crate::report::{Targets, ratio};
use crate::tools::kerpin;

const MOST: f64 = 15.0;
/// GNU time counts in steps of 10 ms, so less than two of them says nothing.
const LEAST_SECONDS: f64 = 0.02;
const GIVE_UP_AFTER: u64 = 60;

struct Dimension {
    name: &'static str,
    size: usize,
    /// Writes `app/` and `index/`.
    write: fn(&Path, usize),
    /// Run in `app/`, in order. One that starts with `!` has no solution.
    commands: &'static [&'static [&'static str]],
}

const USING: &[&str] = &[
    "lock",
    "lock --check",
    "sync",
    "sync --locked",
    "verify",
    "tree --format json",
    "tree --invert --format dot",
    "outdated",
    "export",
    "sources",
    "env list",
    "update",
    "search bench",
];
const HOSTING: &[&str] = &[
    "-C ../index index list",
    "-C ../index index check",
    "-C ../index index settings --catalog on",
    "-C ../index index site",
    "-C ../index index repair",
    "-C ../index index export-legacy ../legacy",
    "index mirror ../index --index-root ../copy",
];
const AUTHORING: &[&str] = &[
    "include .",
    "include --compute-checksum .",
    "check",
    "check --fix",
    "info",
    "build",
    "build --list",
    "publish --index ../index",
    "-C ../index index check",
    "init ../user --publisher bench",
    "-C ../user add bench/root",
    "-C ../user sync",
    "-C ../user verify",
    "-C ../user sources",
    "-C ../user search root",
    "clone bench/root --target ../cloned",
    "-C ../user remove bench/root",
    "exclude .",
];

const DIMENSIONS: [Dimension; 5] = [
    Dimension {
        name: "projects",
        size: 600,
        write: |directory, size| write_graph(directory, &Graph::layered(3, size / 3, 1)),
        commands: &[
            USING,
            &[
                "tree",
                "why lib-0000",
                "add bench/lib-0001 1",
                "!add bench/lib-0001 2",
                "sync --reinstall",
                "remove bench/lib-0000",
            ],
            HOSTING,
            &["cache prune", "cache clean"],
        ],
    },
    Dimension {
        name: "versions",
        size: 500,
        write: |directory, size| write_graph(directory, &Graph::lock_step(2, size as u64)),
        commands: &[
            USING,
            &["info bench/step-0", "!add bench/step-0 >=1.1"],
            HOSTING,
            &["yank bench/step-0 1.1.0 --index ../index"],
        ],
    },
    Dimension {
        name: "depth",
        size: 300,
        write: |directory, size| write_graph(directory, &chain(size)),
        commands: &[USING, &["tree", "why last", "why last --format json", "!add bench/last 2"]],
    },
    Dimension {
        name: "files",
        size: 2000,
        write: |directory, size| {
            write_models(
                directory,
                (0..size).map(|at| (format!("d{}/m{at}.sysml", at % 50), package(at))).collect(),
            )
        },
        commands: &[AUTHORING],
    },
    Dimension {
        name: "symbols",
        size: 10_000,
        write: |directory, size| {
            write_models(
                directory,
                vec![("all.sysml".to_owned(), (0..size).map(package).collect())],
            )
        },
        commands: &[AUTHORING],
    },
];

/// Each project uses the next.
fn chain(length: usize) -> Graph {
    let name = |at: usize| if at + 1 == length { "last".to_owned() } else { format!("link-{at}") };
    let uses = |at: usize| (at < length).then(|| (name(at), "^1".to_owned())).into_iter().collect();
    let project = |at| (name(at), [(semver::Version::new(1, 0, 0), uses(at + 1))].into());
    Graph { root: uses(0), projects: (0..length).map(project).collect() }
}

fn package(number: usize) -> String {
    format!("package P{number} {{ private import P{}::*; part def D{number}; }}\n", number / 2)
}

fn write_graph(directory: &Path, graph: &Graph) {
    Layout::TreeWithExtras.index(&graph.releases()).write(&directory.join("index"));
    graph.root_project().files().write(&directory.join("app"));
}

fn write_models(directory: &Path, models: Vec<(String, String)>) {
    Layout::TreeWithExtras.index(&[]).write(&directory.join("index"));
    let mut files = release(&format!("{PUBLISHER}/root 1.0.0")).files();
    for (name, text) in models {
        files.put(name, text);
    }
    files.write(&directory.join("app"));
}

impl Dimension {
    fn measure(&self, size: usize) -> Vec<Sample> {
        let directory = tempfile::tempdir().unwrap();
        (self.write)(directory.path(), size);
        let run = |line: &&str| {
            let mut command =
                measured(&kerpin(), &directory.path().join("app"), Some(GIVE_UP_AFTER));
            command
                .env("HOME", directory.path())
                .env("SYSAND_DEFAULT_INDEX", directory.path().join("index"));
            command.args(line.trim_start_matches('!').split(' '));
            time_to_exit(&mut command, if line.starts_with('!') { 3 } else { 0 })
        };
        self.commands.concat().iter().map(run).collect()
    }
}

pub fn run(targets: &mut Targets) {
    say!("\n| Ten times the | Command | Processor time | Memory |\n| --- | --- | --- | --- |");
    for dimension in &DIMENSIONS {
        let Dimension { name, size, .. } = dimension;
        let mut worst = (0.0, String::new());
        let pairs = dimension.measure(*size).into_iter().zip(dimension.measure(size * 10));
        for (line, (small, large)) in dimension.commands.concat().into_iter().zip(pairs) {
            let time = large.processor_seconds / small.processor_seconds.max(LEAST_SECONDS);
            let memory = large.peak_megabytes / small.peak_megabytes;
            let shown = line
                .trim_start_matches("-C ../index ")
                .trim_start_matches("-C ../user ")
                .trim_start_matches('!');
            say!(
                "| {name} | `{shown}` | {}×, to {:.2} s | {}×, to {:.0} MB |",
                ratio(time),
                large.processor_seconds,
                ratio(memory),
                large.peak_megabytes
            );
            for (size, sample) in [(*size, &small), (size * 10, &large)] {
                targets.record(
                    json!({"part": "growth", "dimension": name, "size": size, "command": line}),
                    sample,
                );
            }
            if time.max(memory) > worst.0 {
                worst = (
                    time.max(memory),
                    shown
                        .split(' ')
                        .take_while(|word| !word.contains(['/', '-']))
                        .collect::<Vec<_>>()
                        .join(" "),
                );
            }
        }
        targets.at_most(
            &format!("ten times {size} {name}, the worst command (`{}`)", worst.1),
            worst.0,
            MOST,
            "× time and memory",
        );
    }
}
