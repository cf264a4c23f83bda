//! Splits the comma-separated lists of indexes in flags and environment variables.

use std::path::Path;

use crate::redaction::{is_scheme, is_secret_parameter, may_end_in_secret, redact_address};

/// Splits `list` at its commas, except those that are part of a password or token.
pub fn split_addresses(list: &str) -> Vec<String> {
    let pieces: Vec<_> = list.split(',').collect();
    let mut addresses = Vec::new();
    let mut rest = &pieces[..];
    while !rest.is_empty() {
        let (address, others) = rest.split_at(pieces_in_address(rest));
        addresses.push(address.join(","));
        rest = others;
    }
    addresses
}

/// Returns the number of comma-separated `pieces` that belong to the first address.
fn pieces_in_address(pieces: &[&str]) -> usize {
    let mut count = 1;
    for (position, piece) in pieces.iter().enumerate().skip(1) {
        let before = pieces[..position].join(",");
        let starts_url =
            piece.trim().split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme));
        if starts_url
            || piece.starts_with("./")
            || piece.starts_with("../")
            || Path::new(piece).is_dir()
        {
            break;
        }
        let last_parameter = before.split_once('?').and_then(|(_, query)| query.rsplit('&').next());
        let continues_token = last_parameter.is_some_and(is_secret_parameter)
            && !piece.starts_with('/')
            && !piece.is_empty();
        let is_redacted = || !redact_address(&format!("{before},{piece}")).contains(&before);
        let ends_password = piece.contains('@') && may_end_in_secret(&before) && is_redacted();
        if continues_token || ends_password {
            count = position + 1;
        }
    }
    count
}

#[cfg(test)]
mod tests {
    use super::split_addresses;

    #[test]
    fn a_comma_in_a_password_or_token_does_not_split_an_address() {
        for addresses in [
            &["https://a.example", "http://b:8080", "../index@2", "shared"][..],
            &["http://me:a,b,c@host/", "../index"],
            &["http://me:12,a/b@host/", "http://you:c@d,e@other.example/"],
            &["http://me:pw@localhost:8080", "me@corp.example/index"],
            &["me:a,b@host", "https://a.example/{path}?token=a,b&ref=main", "shared"],
        ] {
            assert_eq!(split_addresses(&addresses.join(",")), addresses);
        }
    }
}
