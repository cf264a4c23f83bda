//! Text that has to be an IRI by RFC 3987, which allows less than a browser's URL does.

pub(crate) fn is_iri(text: &str) -> bool {
    fluent_uri::Iri::parse(text).is_ok()
}

/// `url` with each character percent-encoded that an IRI cannot hold where it stands.
pub(crate) fn url_as_iri(url: &str) -> String {
    let authority = url.find("://").map_or(0, |at| at + 3);
    let path = url[authority..].find(['/', '?', '#']).map_or(url.len(), |at| authority + at);
    let fragment = url.find('#');
    let mut iri = String::new();
    for (at, character) in url.char_indices() {
        let is_allowed = match character {
            '[' | ']' => at < path,
            '#' => Some(at) == fragment,
            '%' => url
                .get(at + 1..at + 3)
                .is_some_and(|hex| hex.bytes().all(|it| it.is_ascii_hexdigit())),
            _ => character.is_ascii_alphanumeric() || "-._~:/?@!$&'()*+,;=".contains(character),
        };
        if is_allowed {
            iri.push(character);
        } else {
            iri.extend(character.to_string().bytes().map(|byte| format!("%{byte:02X}")));
        }
    }
    iri
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_character_is_made_to_fit_and_a_fitting_url_stays() {
        for character in ('\0'..='\u{ff}').chain(['\u{e000}']) {
            let iri = url_as_iri(&format!("http://[::1]:8/a{character}?b{character}#c{character}"));
            assert!(is_iri(&iri), "{iri}");
            assert_eq!(url_as_iri(&iri), iri);
        }
        assert_eq!(url_as_iri("ssh://git@[::1]/a[1]|%20%"), "ssh://git@[::1]/a%5B1%5D%7C%20%25");
    }
}
