//! `lock` and `sync` of each graph, by each tool, from a server that adds latency.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use kerpin_benches::InMemory;
use kerpin_testkit::external::shared_folder;
use kerpin_testkit::fixture::Layout;
use kerpin_testkit::graph::Graph;
use kerpin_testkit::server::Server;

use crate::measure::{SLOW, Sample, median, shown};
use crate::report::{self, Targets};
use crate::tools::{Project, State, Tool, Verb};
use crate::{Options, formats};

const LATENCIES: [u64; 2] = [0, 20];
/// Beyond this many releases sysand, which fetches each, could only ever be stopped.
const TOO_MANY_FOR_SYSAND: usize = 10_000;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    graph: String,
    latency: u64,
    verb: Verb,
    state: State,
}

type Results = BTreeMap<Row, BTreeMap<Tool, Sample>>;

pub fn load(name: &str) -> Graph {
    Graph::load(&shared_folder().join(format!("graphs/{name}.json.gz")))
}

pub fn run(options: &Options, targets: &mut Targets) {
    let mut results = Results::new();
    println!(
        "\n| Graph | Added | Work | Time | Requests | Memory | uv | Cargo | sysand | Floor |\n| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |"
    );
    for name in &options.graphs {
        measure_graph(name, options, &mut results);
    }
    judge(&results, targets);
    if let Some((path, samples)) = options.chart.as_ref().zip(results.get(&Row {
        graph: "medium".into(),
        latency: 20,
        verb: Verb::Lock,
        state: State::Cold,
    })) {
        std::fs::write(
            path,
            report::chart(
                "Cold lock of 300 projects, 20 ms added to each request (log scale)",
                samples,
            ),
        )
        .unwrap();
    }
}

fn measure_graph(name: &str, options: &Options, results: &mut Results) {
    let graph = load(name);
    let releases = graph.releases();
    let mut tools = vec![Tool::Kerpin, Tool::KerpinWithExtras];
    tools.extend([Tool::Uv, Tool::Cargo].into_iter().filter(|_| formats::is_portable(&graph)));
    tools.extend(
        (options.sysand_limit > 0 && releases.len() < TOO_MANY_FOR_SYSAND).then_some(Tool::Sysand),
    );
    let serve = |tool: Tool| {
        let server = Server::of_site(match tool {
            Tool::Kerpin | Tool::Sysand => Layout::Tree.index(&releases),
            Tool::KerpinWithExtras => Layout::TreeWithExtras.index(&releases),
            Tool::Uv => formats::python_index(&graph),
            Tool::Cargo => formats::cargo_index(&graph),
        });
        (Project::new(tool, &graph, server.url(), options.sysand_limit), server)
    };
    let contestants: Vec<_> = tools.into_iter().map(serve).collect();
    for (latency, verb) in LATENCIES
        .into_iter()
        .flat_map(|latency| [Verb::Lock, Verb::Sync].map(|verb| (latency, verb)))
    {
        for state in [State::Cold, State::Warm, State::Done] {
            let mut samples = BTreeMap::<_, Vec<Sample>>::new();
            // The shortest runs are the noisiest.
            let runs = options.runs * if state == State::Done { 3 } else { 1 };
            // The tools take turns, so that a slow moment of the machine falls on all of them.
            for (project, server) in (0..runs)
                .flat_map(|_| &contestants)
                .filter(|(project, _)| project.tool.can(verb, state))
            {
                let taken = samples.entry(project.tool).or_default();
                if taken.iter().all(|sample| sample.time < SLOW) {
                    server.set_latency(Duration::from_millis(latency));
                    let sample = project.run(verb, state, || drop(server.take_requests()));
                    let requests = server.take_requests().len();
                    assert!(state != State::Done || requests == 0, "{:?} had work", project.tool);
                    taken.push(Sample { requests, ..sample });
                }
            }
            let (row, samples) = (
                Row { graph: name.to_owned(), latency, verb, state },
                samples.into_iter().map(|(tool, taken)| (tool, median(taken))).collect(),
            );
            print_row(&row, &samples, graph.check(&contestants[0].0.answer()));
            results.insert(row, samples);
        }
    }
}

/// The floor is one round trip to connect and one for each level; then one for the manifests.
fn print_row(row: &Row, samples: &BTreeMap<Tool, Sample>, levels: usize) {
    for (tool, own) in samples.iter().filter(|(tool, _)| **tool <= Tool::KerpinWithExtras) {
        let trips = if row.verb == Verb::Sync {
            2
        } else {
            levels + 1 + usize::from(*tool == Tool::Kerpin)
        };
        let floor = Duration::from_millis(row.latency * trips as u64);
        let floor = if floor.is_zero() || row.state != State::Cold {
            String::new()
        } else {
            format!("{:.1}×", own.time.as_secs_f64() / floor.as_secs_f64())
        };
        let peer = |tool| {
            samples.get(&tool).map(|peer| {
                format!(
                    "**{}×** of {}, {} req, {:.0} MB",
                    report::ratio(own.ratio_to(peer)),
                    peer.shown_time(),
                    peer.requests,
                    peer.peak_megabytes
                )
            })
        };
        let peers = [Tool::Uv, Tool::Cargo, Tool::Sysand]
            .map(|tool| peer(tool).unwrap_or_default())
            .join(" | ");
        let (verb, state) = (
            ["lock", "sync"][row.verb as usize],
            ["cold", "warm", "nothing to do"][row.state as usize],
        );
        let extras = if *tool == Tool::Kerpin { "" } else { ", extra fields" };
        println!(
            "| {} | {} ms | {verb}, {state}{extras} | {} | {} | {:.0} MB | {peers} | {floor} |",
            row.graph,
            row.latency,
            own.shown_time(),
            own.requests,
            own.peak_megabytes
        );
    }
}

fn judge(results: &Results, targets: &mut Targets) {
    use {State::*, Tool::*, Verb::*};
    let get = |graph: &str, latency, verb, state, tool| {
        results.get(&Row { graph: graph.to_owned(), latency, verb, state })?.get(&tool)
    };
    for (work, latency, verb, state, own, peer, most) in [
        ("cold `lock`, `medium`, 20 ms", 20, Lock, Cold, Kerpin, Uv, 0.7),
        ("the same, with the extra fields", 20, Lock, Cold, KerpinWithExtras, Uv, 0.5),
        ("cold `lock`, `medium`, 20 ms", 20, Lock, Cold, Kerpin, Sysand, 0.01),
        ("cold `lock`, `medium`, 0 ms", 0, Lock, Cold, Kerpin, Uv, 0.5),
        ("warm `lock`, `medium`", 20, Lock, Warm, Kerpin, Uv, 1.0),
        ("`lock` with nothing to do, `medium`", 20, Lock, Done, Kerpin, Uv, 1.0),
        ("cold `sync`, `medium`, 20 ms", 20, Sync, Cold, Kerpin, Sysand, 0.1),
        ("`sync` with nothing to do, `medium`", 20, Sync, Done, Kerpin, Sysand, 0.2),
    ] {
        if let Some((own, other)) =
            get("medium", latency, verb, state, own).zip(get("medium", latency, verb, state, peer))
        {
            targets.at_most(work, own.ratio_to(other), most, &format!("× {}", peer.name()));
        }
    }
    if let Some((large, medium)) =
        get("large", 0, Lock, Cold, Kerpin).zip(get("medium", 0, Lock, Cold, Kerpin))
    {
        targets.at_most("cold `lock`, `large`, 0 ms", large.ratio_to(medium), 12.0, "× `medium`");
        targets.at_most("the same, peak memory", large.peak_megabytes, 150.0, "MB");
    }
    if let Some(cold) = get("crates", 20, Lock, Cold, Kerpin) {
        let solver = solver_alone(&load("crates"));
        targets.at_most(
            &format!("`crates`, solver alone ({})", shown(solver.time)),
            solver.ratio_to(cold),
            0.05,
            "× its cold `lock` at 20 ms",
        );
    }
}

fn solver_alone(graph: &Graph) -> Sample {
    let (catalog, runtime) =
        (InMemory::new(graph), tokio::runtime::Builder::new_current_thread().build().unwrap());
    let once = |_| {
        let started = Instant::now();
        let (answer, time) = (catalog.solve(&runtime), started.elapsed());
        graph.check(&answer);
        Sample { time, ..Sample::default() }
    };
    median((0..15).map(once).collect())
}
