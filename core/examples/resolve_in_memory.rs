//! Resolves requirements against an index in memory, with no project and no network.
//!
//! Run it with `cargo run --example resolve_in_memory`.

use std::sync::Arc;

use kerpin_core::ops::{self, ResolveOptions};
use kerpin_core::{
    CustomIndex, ErrorKind, Iri, MemoryEnvironment, Requirement, Result, Session, Settings, Silent,
    Version,
};

fn requirement(name: &str, constraint: &str) -> Result<Requirement> {
    Ok(Requirement::new(Iri::from_argument(name)?, Some(constraint.parse()?)))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let units = Iri::from_argument("acme/units")?;
    let motor = Iri::from_argument("acme/motor")?;
    let mut index = MemoryEnvironment::default();
    index.add(units.clone(), Version::new(1, 4, 0), &[]);
    index.add(units, Version::new(2, 0, 0), &[]);
    index.add(motor, Version::new(3, 1, 0), &[requirement("acme/units", "^1.2")?]);

    let mut settings = Settings::default();
    settings.custom_indexes.push(CustomIndex::new("memory", index));
    let session = Session::new(settings, Arc::new(Silent))?;
    let options = ResolveOptions::default();

    let lockfile = ops::resolve(&session, &[requirement("acme/motor", "^3")?], &options).await?;
    assert_eq!(lockfile.find("acme/units")?.version, "1.4.0");
    println!("{}", lockfile.render());

    let conflicting = [requirement("acme/motor", "^3")?, requirement("acme/units", "^2")?];
    match ops::resolve(&session, &conflicting, &options).await {
        Err(error) if matches!(error.kind(), ErrorKind::Unsolvable(_)) => println!("{error}"),
        other => {
            unreachable!("acme/motor conflicts with acme/units 2, but the result was {other:?}")
        }
    }
    Ok(())
}
