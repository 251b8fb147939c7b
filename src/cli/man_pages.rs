//! `cfca man-pages`: a man page for each command, from the same definition as `--help`.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_mangen::Man;

const LAST_SECTIONS: &str = "\
.SH FILES
These are installed by the Debian package.
.TP
/etc/cfca/cfca.toml
The configuration of cfca.service. Each key under [run] is a flag of cfca run.
.TP
/usr/share/doc/cfca/README.md
The start of the manual, which has tutorials, a glossary and a troubleshooting page.
.SH SEE ALSO
.BR cfca (1),
.BR cfca\\-run (1),
.BR cfca\\-show (1)
";

pub(super) fn write(cli: Command, folder: &Path) -> Result<()> {
    let mut cli = cli.disable_help_subcommand(true);
    // This gives each subcommand its full name, such as `cfca-show-summary`.
    cli.build();
    std::fs::create_dir_all(folder)
        .and_then(|()| write_with_subcommands(&cli, folder))
        .with_context(|| format!("cannot write the man pages to {}", folder.display()))
}

fn write_with_subcommands(command: &Command, folder: &Path) -> std::io::Result<()> {
    let name = command.get_display_name().unwrap_or(command.get_name());
    let man = Man::new(command.clone())
        .title(name.to_uppercase())
        .source(concat!("cfca ", env!("CARGO_PKG_VERSION")));
    let mut page = Vec::new();
    man.render(&mut page)?;
    page.extend_from_slice(LAST_SECTIONS.as_bytes());
    std::fs::write(folder.join(man.get_filename()), page)?;
    let mut shown = command.get_subcommands().filter(|command| !command.is_hide_set());
    shown.try_for_each(|command| write_with_subcommands(command, folder))
}
