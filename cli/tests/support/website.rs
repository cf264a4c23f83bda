//! Provides an index whose projects use every feature of the web pages.

use super::*;

const MODEL: &str = "package Drivetrain {
    doc /* Parts that carry power from a motor to the wheels. */
    private import ScalarValues::*;

    // A ratio is the input speed divided by the output speed.
    part def Reducer {
        doc /* A gearbox with a fixed number of stages.
             *
             * Its ratio is the product of the ratios of all <stages>. */
        attribute ratio : Real = 9.7;
        part stages : Stage[1..4];
        connect stages.input to stages.output;
        assert constraint { ratio > 1 }
        private attribute serial : String = \"none\";
    }
    part def Stage;
    view parts { expose Reducer::**; }
    EXTRA
}
";

const README: &str = "---
title: front matter
---
# Drivetrain

<!-- a comment -->
Parts for electric vehicles. See [how to use them](#usage), the [reducer](model.sysml#L6), the
[guide](docs/guide.md#stages), the [changelog](CHANGELOG.md#100) and the [licences](LICENSES/).[^iso]

![](docs/layout.svg)

## Usage

```sysml
part reducer : Drivetrain::Reducer { attribute :>> ratio = 12.5; } // This line is wider than the page, so the block must scroll.
```

| Part | Stages | Mass in kg |
| :-- | :-: | --: |
| Reducer | 2 | 119.0 |

- [x] Reducers
- [ ] Differentials

### Stages
#### Gears
##### Teeth
###### Profiles

[^iso]: The ratios follow ISO 6336.
";

pub fn drivetrain(version: &str, licence: &str, extra: &str) -> Release {
    let description = Some("Gearboxes & shafts for electric vehicles.".to_owned());
    Release { description, ..release(&format!("acme/drivetrain {version}; acme/units ^1")) }
        .exporting("Drivetrain", &MODEL.replace("EXTRA", extra))
        .with_license(Some(licence))
        .with_other("README.md", README)
        .with_other("CHANGELOG.md", format!("# Changelog\n\n## 1.0.0\n\nWritten for {version}.\n"))
        .with_other(&format!("LICENSES/{licence}.txt"), "The text of the licence.")
        .with_other("docs/guide.md", "# Guide\n\n## Stages\n\nSee the [usage](../README.md#usage).")
        .with_other(
            "docs/layout.svg",
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>"#,
        )
}

impl Sandbox {
    /// Returns a sandbox with an index in `served/`. The default index has another `acme/drivetrain`.
    pub fn with_website() -> Self {
        let mut sandbox = Self::new(&["acme/drivetrain 1.0.0", "acme/drivetrain 2.9.0"], &[]);
        let described = |text: &str, description: &str| Release {
            description: Some(description.to_owned()),
            ..release(text)
        };
        sandbox.write_archives(&[
            drivetrain("1.0.0", "GPL-3.0-only", "part def Clutch;"),
            drivetrain("1.1.0", "MIT", "part def Clutch; part def Brake;"),
            drivetrain("2.0.0", "MIT", "part def Brake;"),
            release("acme/units 1.0.0").exporting("SI", "package SI;"),
            release("acme/gearbox-tests 1.0.0; acme/drivetrain >=1.0.0"),
            described("bolt/chassis 1.0.0; acme/drivetrain 1.0.0", "Holds the gearbox."),
            release("zenith/transmission 0.3.0").exporting("Gearbox", "package Gearbox;"),
        ]);
        sandbox.write("old.kpar", release("urn:x:legacy-parts 1.0.0").kpar());
        sandbox.key("release");
        sandbox.set("USER", "builder");
        for line in [
            "init",
            "add --kpar-path ../kpars --sign-key ../keys/release",
            "add urn:x:legacy-parts --kpar-path ../old.kpar",
            "yank acme/drivetrain --version 1.1.0 --reason unsound",
            "yank bolt/chassis --version 1.0.0",
        ] {
            sandbox.run(&format!("index {line} --index-root ../served")).ok();
        }
        sandbox
    }

    /// Adds `releases` to the index in `served/`.
    pub fn add_to_website(&self, releases: &[Release]) {
        self.remove("kpars");
        self.write_archives(releases);
        self.run("index add --kpar-path ../kpars --index-root ../served").ok();
    }
}

/// Returns the values of every `attribute` in `html`.
pub fn attributes(html: &str, attribute: &str) -> Vec<String> {
    let marker = format!(" {attribute}=\"");
    let values = html.split(&marker).skip(1).map(|rest| rest.split('"').next().unwrap());
    values.map(|value| value.replace("&amp;", "&")).collect()
}
