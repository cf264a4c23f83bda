//! Runs Kerpin beside its peers on loopback, and prints tables of the figures.

/// Prints a line of a table. With `--json`, stdout is kept for that.
macro_rules! say {
    ($($text:tt)*) => { $crate::report::say(format_args!($($text)*)) };
}

mod archives;
mod catalog;
mod formats;
mod graphs;
mod growth;
mod hosts;
mod index_tool;
mod measure;
mod remote;
mod report;
mod solver;
mod tools;
mod with_resolvo;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use crate::remote::Protocol;
use crate::report::Targets;

#[derive(Parser)]
struct Options {
    /// [default: all]
    #[arg(value_enum)]
    parts: Vec<Part>,
    #[arg(long, value_delimiter = ',', default_value = "small,medium,large,crates")]
    graphs: Vec<String>,
    /// Lock and sync the graphs over these protocols
    #[arg(long, value_delimiter = ',', default_value = "http2,http1")]
    protocols: Vec<Protocol>,
    /// Lock and sync this graph in place of `--graphs`; `docs/performance.md` has its format
    #[arg(long, value_name = "FILE", conflicts_with_all = ["graphs", "parts"])]
    graph: Option<PathBuf>,
    /// Print the figures as JSON, and the tables on stderr
    #[arg(long)]
    json: bool,
    /// Each figure is the median of so many runs: thrice as many with nothing to do, and one if it
    /// takes over three seconds
    #[arg(long, default_value_t = 5)]
    runs: usize,
    /// Stop sysand after so many seconds; 0 leaves it out
    #[arg(long, default_value_t = 60)]
    sysand_limit: u64,
    /// Write the chart here
    #[arg(long)]
    chart: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// `lock` and `sync` of each graph
    Graphs,
    /// A small project on a huge index, with and without a catalog
    Catalog,
    /// The solver beside resolvo, and backtracking on a legacy index
    Solver,
    /// Each command on ten times its input
    Growth,
    /// Python's server and nginx as the index
    Hosts,
    /// Twenty archives of 5 MB, and one of 500 MB
    Archive,
    /// `index add` and `index check`
    Index,
    /// `index serve` beside nginx, and its search
    Serve,
}

fn main() {
    let mut options = Options::parse();
    if options.graph.is_some() {
        options.parts = vec![Part::Graphs, Part::Solver];
    }
    report::IS_JSON.store(options.json, std::sync::atomic::Ordering::Relaxed);
    let mut targets = Targets::default();
    for part in Part::value_variants()
        .iter()
        .filter(|part| options.parts.is_empty() || options.parts.contains(part))
    {
        match part {
            Part::Graphs => graphs::run(&options, &mut targets),
            Part::Catalog => catalog::huge_index(&options, &mut targets),
            Part::Solver => solver::run(&options, &mut targets),
            Part::Growth => growth::run(&mut targets),
            Part::Hosts => hosts::static_servers(&options, &mut targets),
            Part::Archive => {
                archives::several(&options, &mut targets);
                archives::huge(&options, &mut targets);
            }
            Part::Index => index_tool::writer(&options),
            Part::Serve => index_tool::server(&mut targets),
        }
    }
    targets.print();
}
