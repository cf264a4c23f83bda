//! Runs Kerpin beside its peers on loopback, and prints the tables of `docs/performance.md`.

mod formats;
mod graphs;
mod hosts;
mod index_tool;
mod measure;
mod report;
mod tools;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use crate::report::Targets;

#[derive(Parser)]
struct Options {
    /// [default: all]
    #[arg(value_enum)]
    parts: Vec<Part>,
    #[arg(long, value_delimiter = ',', default_value = "small,medium,large,crates")]
    graphs: Vec<String>,
    /// Each figure is the median of so many runs: thrice as many with nothing to do, and one if it
    /// takes over two seconds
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
    /// Python's server and nginx as the index
    Hosts,
    /// One archive of 500 MB
    Archive,
    /// `index add` and `index check`
    Index,
    /// `index serve` beside nginx, and its search
    Serve,
}

fn main() {
    let options = Options::parse();
    let mut targets = Targets::default();
    for part in Part::value_variants()
        .iter()
        .filter(|part| options.parts.is_empty() || options.parts.contains(part))
    {
        match part {
            Part::Graphs => graphs::run(&options, &mut targets),
            Part::Hosts => hosts::static_servers(&options, &mut targets),
            Part::Archive => hosts::big_archive(&options, &mut targets),
            Part::Index => index_tool::writer(&options),
            Part::Serve => index_tool::server(&mut targets),
        }
    }
    targets.print();
}
