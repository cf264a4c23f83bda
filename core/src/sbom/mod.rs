//! Writes a software bill of materials (SBOM) in each supported format. This module does no I/O.

mod bill;
mod csv;
mod cyclonedx;
mod spdx;

pub(crate) use self::bill::Bill;
pub(crate) use self::csv::csv;
pub(crate) use self::cyclonedx::cyclonedx;
pub(crate) use self::spdx::spdx;
