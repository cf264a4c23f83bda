//! Resolving in memory beside resolvo, and backing through the versions of a legacy index.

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
        return race(&path.display().to_string(), &Graph::load(path), options, targets);
    }
    for name in ["crates", "large"] {
        race(&format!("`{name}`"), &load(name), options, targets);
    }
    for (members, versions) in [(2, 5000), (10, 300)] {
        let name = format!("{members} projects of {versions} versions in lock-step");
        race(&name, &Graph::lock_step(members, versions), options, targets);
    }
    legacy(options, targets);
}

/// Neither keeps anything between runs. resolvo gets its names and constraints parsed, while Kerpin's
/// time includes parsing them and making the lockfile.
fn race(name: &str, graph: &Graph, options: &Options, targets: &mut Targets) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let (own, theirs) = (InMemory::new(graph), Interned::new(graph));
    let timed = |solve: &dyn Fn() -> Answer| {
        let started = Instant::now();
        let (answer, time) = (solve(), started.elapsed());
        graph.check(&answer);
        Sample { time, ..Sample::default() }
    };
    let turns =
        (0..options.runs * 3).map(|_| (timed(&|| own.solve(&runtime)), timed(&|| theirs.solve())));
    let (own, theirs): (Vec<_>, Vec<_>) = turns.unzip();
    let (own, theirs) = (median(own), median(theirs));
    say!(
        "| {name} | {} | {} | {}× |",
        own.shown_time(),
        theirs.shown_time(),
        ratio(own.ratio_to(&theirs))
    );
    for (tool, sample) in [("Kerpin", &own), ("resolvo", &theirs)] {
        targets.record(json!({"part": "solver", "graph": name, "tool": tool}), sample);
    }
    if options.graph.is_none() {
        targets.at_most(
            &format!("resolving in memory, {name}"),
            own.ratio_to(&theirs),
            1.0,
            "× resolvo",
        );
    }
}

fn legacy(options: &Options, targets: &mut Targets) {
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
        "backing through {VERSIONS} versions, legacy index, 20 ms ({})",
        sample.shown_time()
    );
    targets.at_most(
        &work,
        sample.time.as_secs_f64() / one_by_one,
        0.2,
        "× fetching them one by one",
    );
}
