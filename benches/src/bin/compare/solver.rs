//! Compares in-memory resolution with resolvo, and measures backtracking on a legacy index.

use std::time::{Duration, Instant};

use kerpin_benches::InMemory;
use kerpin_testkit::fixture::Layout;
use kerpin_testkit::graph::{Answer, Graph};
use kerpin_testkit::server::Server;
use serde_json::json;

use crate::graphs::load;
use crate::measure::{Sample, median};
use crate::options::Options;
use crate::report::{Targets, ratio};
use crate::tools::{Project, State, Tool, Verb};
use crate::with_resolvo::Interned;

pub fn run(options: &Options, targets: &mut Targets) {
    say!("\n| Resolving in memory | Kerpin | resolvo | Ratio |\n| --- | --- | --- | --- |");
    if let Some(path) = &options.graph {
        return compare_with_resolvo(
            &path.display().to_string(),
            &Graph::load(path),
            options,
            targets,
        );
    }
    for name in ["crates", "large"] {
        compare_with_resolvo(&format!("`{name}`"), &load(name), options, targets);
    }
    for (members, versions) in [(2, 5000), (10, 300)] {
        let name = format!("{members} projects of {versions} versions in lock-step");
        compare_with_resolvo(&name, &Graph::lock_step(members, versions), options, targets);
    }
    legacy_backtracking(options, targets);
}

/// Times both solvers on `graph`. Neither solver keeps state between runs.
///
/// resolvo receives parsed names and constraints. Kerpin's time includes parsing them and building
/// the lockfile.
fn compare_with_resolvo(name: &str, graph: &Graph, options: &Options, targets: &mut Targets) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let (kerpin, resolvo) = (InMemory::new(graph), Interned::new(graph));
    let timed = |solve: &dyn Fn() -> Answer| {
        let started = Instant::now();
        let (solution, time) = (solve(), started.elapsed());
        graph.check(&solution);
        Sample { time, ..Sample::default() }
    };
    let turns = (0..options.runs * 3)
        .map(|_| (timed(&|| kerpin.solve(&runtime)), timed(&|| resolvo.solve())));
    let (kerpin, resolvo): (Vec<_>, Vec<_>) = turns.unzip();
    let (kerpin, resolvo) = (median(kerpin), median(resolvo));
    say!(
        "| {name} | {} | {} | {}× |",
        kerpin.shown_time(),
        resolvo.shown_time(),
        ratio(kerpin.ratio_to(&resolvo))
    );
    for (tool, sample) in [("Kerpin", &kerpin), ("resolvo", &resolvo)] {
        targets.record(json!({"part": "solver", "graph": name, "tool": tool}), sample);
    }
    if options.graph.is_none() {
        targets.at_most(
            &format!("resolving in memory, {name}"),
            kerpin.ratio_to(&resolvo),
            1.0,
            "× resolvo",
        );
    }
}

fn legacy_backtracking(options: &Options, targets: &mut Targets) {
    const VERSIONS: u64 = 300;
    let latency = Duration::from_millis(20);
    let graph = Graph::lock_step(3, VERSIONS);
    let server = Server::of_site(Layout::LegacyArchives.index(&graph.releases()));
    server.set_latency(latency);
    let project = Project::new(Tool::Kerpin, &graph, server.url(), 0);
    let once = |_| {
        let sample = project.run(Verb::Lock, State::Cold, || drop(server.take_requests()));
        Sample { requests: server.take_requests().len(), ..sample }
    };
    let sample = median((0..options.runs).map(once).collect());
    targets
        .record(json!({"part": "solver", "graph": "legacy lock-step", "tool": "Kerpin"}), &sample);
    let one_by_one = latency.as_secs_f64() * 2.0 * VERSIONS as f64;
    let work = format!(
        "backtracking through {VERSIONS} versions on a legacy index, 20 ms ({})",
        sample.shown_time()
    );
    targets.at_most(
        &work,
        sample.time.as_secs_f64() / one_by_one,
        0.2,
        "× fetching them one by one",
    );
}
