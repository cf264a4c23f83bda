//! Measures how each command scales when one dimension of its input becomes ten times as large.

use std::path::Path;

use kerpin_testkit::fixture::{Layout, release};
use kerpin_testkit::graph::{Graph, PUBLISHER};
use serde_json::json;

use crate::measure::{Sample, measured, time_to_exit};
use crate::report::{Targets, ratio};
use crate::tools::kerpin;

const MAX_GROWTH: f64 = 15.0;
/// GNU time has a resolution of 10 ms, so a time below 20 ms is too imprecise for a ratio.
const MIN_SECONDS: f64 = 0.02;
const TIME_LIMIT_SECONDS: u64 = 60;

struct Dimension {
    name: &'static str,
    size: usize,
    /// Writes the directories `app/` and `index/` for a given size.
    write: fn(&Path, usize),
    /// The commands to run in `app/`, in order. A leading `!` means that resolution must fail.
    commands: &'static [&'static [&'static str]],
}

const CLIENT_COMMANDS: &[&str] = &[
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
const INDEX_COMMANDS: &[&str] = &[
    "-C ../index index list",
    "-C ../index index check",
    "-C ../index index settings --catalog on",
    "-C ../index index site",
    "-C ../index index repair",
    "-C ../index index export-legacy ../legacy",
    "index mirror ../index --index-root ../copy",
];
const AUTHOR_COMMANDS: &[&str] = &[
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
            CLIENT_COMMANDS,
            &[
                "tree",
                "why lib-0000",
                "add bench/lib-0001 1",
                "!add bench/lib-0001 2",
                "sync --reinstall",
                "remove bench/lib-0000",
            ],
            INDEX_COMMANDS,
            &["cache prune", "cache clean"],
        ],
    },
    Dimension {
        name: "versions",
        size: 500,
        write: |directory, size| write_graph(directory, &Graph::lock_step(2, size as u64)),
        commands: &[
            CLIENT_COMMANDS,
            &["info bench/step-0", "!add bench/step-0 >=1.1"],
            INDEX_COMMANDS,
            &["yank bench/step-0 1.1.0 --index ../index"],
        ],
    },
    Dimension {
        name: "depth",
        size: 300,
        write: |directory, size| write_graph(directory, &chain(size)),
        commands: &[
            CLIENT_COMMANDS,
            &["tree", "why last", "why last --format json", "!add bench/last 2"],
        ],
    },
    Dimension {
        name: "files",
        size: 2000,
        write: |directory, size| {
            write_models(
                directory,
                (0..size)
                    .map(|number| (format!("d{}/m{number}.sysml", number % 50), package(number)))
                    .collect(),
            )
        },
        commands: &[AUTHOR_COMMANDS],
    },
    Dimension {
        name: "symbols",
        // Ten times this size must stay below the limit on the top-level names of a release.
        size: 4_000,
        write: |directory, size| {
            write_models(
                directory,
                vec![("all.sysml".to_owned(), (0..size).map(package).collect())],
            )
        },
        commands: &[AUTHOR_COMMANDS],
    },
];

/// Returns a graph in which each project depends on the next project.
fn chain(length: usize) -> Graph {
    let name = |number: usize| {
        if number + 1 == length { "last".to_owned() } else { format!("link-{number}") }
    };
    let depend_on = |number: usize| {
        (number < length).then(|| (name(number), "^1".to_owned())).into_iter().collect()
    };
    let project =
        |number| (name(number), [(semver::Version::new(1, 0, 0), depend_on(number + 1))].into());
    Graph { root: depend_on(0), projects: (0..length).map(project).collect() }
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
                measured(&kerpin(), &directory.path().join("app"), Some(TIME_LIMIT_SECONDS));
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
    say!(
        "\n| Input that grows tenfold | Command | Processor time | Memory |\n| --- | --- | --- | --- |"
    );
    for dimension in &DIMENSIONS {
        let Dimension { name, size, .. } = dimension;
        let mut worst = (0.0, String::new());
        let pairs = dimension.measure(*size).into_iter().zip(dimension.measure(size * 10));
        for (line, (small, large)) in dimension.commands.concat().into_iter().zip(pairs) {
            let time = large.processor_seconds / small.processor_seconds.max(MIN_SECONDS);
            let memory = large.peak_megabytes / small.peak_megabytes;
            let label = line
                .trim_start_matches("-C ../index ")
                .trim_start_matches("-C ../user ")
                .trim_start_matches('!');
            say!(
                "| {name} | `{label}` | {}×, to {:.2} s | {}×, to {:.0} MB |",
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
                    label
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
            MAX_GROWTH,
            "× time and memory",
        );
    }
}
