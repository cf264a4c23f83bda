//! Reads the licence that a release declares.

use spdx::{Expression, ParseMode};

/// Parses `text` as an SPDX expression. Returns `None` if it is any other text.
///
/// Deprecated identifiers such as `GPL-2.0` are accepted, because a release can never change. An
/// author still gets a warning for them.
pub(crate) fn license_expression(text: &str) -> Option<Expression> {
    Expression::parse_mode(text, ParseMode { allow_deprecated: true, ..ParseMode::STRICT }).ok()
}
