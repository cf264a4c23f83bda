//! Reads the licence that a release declares.

use spdx::{Expression, ParseMode};

/// Accepts deprecated identifiers such as `GPL-2.0`, because a release can never change. An author
/// still gets a warning for them.
pub(crate) const LICENSE_SYNTAX: ParseMode =
    ParseMode { allow_deprecated: true, ..ParseMode::STRICT };

/// Parses `text` as an SPDX expression. Returns `None` if it is any other text.
pub(crate) fn license_expression(text: &str) -> Option<Expression> {
    Expression::parse_mode(text, LICENSE_SYNTAX).ok()
}
