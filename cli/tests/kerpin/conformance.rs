//! Runs the same checks on every implementation of `ReadEnvironment`.

use std::sync::Arc;

use kerpin_core::{CacheMode, Installed, Iri, ReadEnvironment, Session, Settings, Silent, Status};

use crate::support::*;

fn published() -> Vec<Release> {
    releases(&[
        "acme/units 2.0.0",
        "acme/units 10.0.0-beta.1",
        "acme/units 10.0.0; urn:x:base ^1",
        "urn:x:base 1.0.0",
    ])
}

async fn assert_conforms(environment: &dyn ReadEnvironment) {
    let [units, base, absent] = ["pkg:sysand/acme/units", "urn:x:base", "urn:x:absent"]
        .map(|text| Iri::parse(text).unwrap());
    assert_eq!(environment.versions(&absent).await.unwrap(), None);
    assert_eq!(environment.iris().await.unwrap(), [units.clone(), base]);

    let listed = environment.versions(&units).await.unwrap().unwrap();
    assert_eq!(
        listed.iter().map(|release| release.version.to_string()).collect::<Vec<_>>(),
        ["10.0.0", "10.0.0-beta.1", "2.0.0"]
    );
    assert!(listed.iter().all(|release| release.status == Status::Available));
    assert!(environment.versions(&Iri::parse("URN:x:base").unwrap()).await.unwrap().is_some());

    let project = environment.open(&units, &listed[0].version).await.unwrap().unwrap();
    assert_eq!(
        (project.name.as_str(), project.publisher.as_deref(), project.version.as_str()),
        ("units", Some("acme"), "10.0.0")
    );
    assert_eq!(project.exports, ["acme_units"]);
    assert_eq!(
        serde_json::to_value(&project.usages).unwrap(),
        serde_json::json!([usage("urn:x:base ^1")])
    );
    assert_eq!(
        project.source.unwrap().project_digest().unwrap().hex(),
        published()[2].project_digest()
    );

    assert_eq!(environment.open(&units, &"9.9.9".parse().unwrap()).await.unwrap(), None);
    assert_eq!(environment.open(&absent, &listed[0].version).await.unwrap(), None);
}

#[tokio::test]
async fn every_layout_implements_read_environment_over_http_and_from_a_directory() {
    for layout in Layout::ALL {
        let sandbox = Sandbox::with(layout, &published(), &[]);
        let mut settings = Settings::default();
        settings.network.cache = CacheMode::Off;
        let session = Session::new(settings, Arc::new(Silent)).unwrap();
        for address in [
            sandbox.server.url(),
            sandbox.server.url() + "/{path}",
            sandbox.path("index").display().to_string(),
            sandbox.file_url("index"),
        ] {
            println!("{layout:?} at {address}");
            assert_conforms(&session.index(&address).unwrap()).await;
        }
    }
}

#[tokio::test]
async fn the_installed_environment_implements_read_environment() {
    let sandbox = Sandbox::with(Layout::Tree, &published(), &[]);
    for version in ["2.0.0", "10.0.0-beta.1", "10.0.0"] {
        sandbox.uses(&[&format!("acme/units ={version}")]);
        sandbox.run("sync --no-prune").ok();
    }
    assert_conforms(&Installed::read(&sandbox.path("app")).unwrap()).await;
}

#[test]
fn a_release_locked_from_any_layout_can_be_synced_and_mirrored() {
    for layout in Layout::ALL {
        let sandbox = Sandbox::with(layout, &published(), &["acme/units"]);
        sandbox.run("lock").ok();
        sandbox.run("sync --locked").ok();
        sandbox
            .run("index mirror {url} --index-root ../copy --lockfile sysand-lock.toml")
            .ok()
            .says("0 skipped");
    }
}
