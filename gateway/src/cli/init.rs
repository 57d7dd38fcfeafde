//! `init`

use std::path::Path;

use mcptt_tools::{Failure, Lab, PARTNER_FOLDER, Ports};

use super::show::say;

pub(super) fn init(folder: &Path) -> Result<(), Failure> {
    let police = Ports {
        local: 5060,
        border: 5061,
        server: 5062,
        http_local: 5080,
        http_border: 5081,
        xcap_server: 5082,
        admin: 5083,
    };
    let fire = Ports {
        local: 5070,
        border: 5071,
        server: 5072,
        http_local: 5090,
        http_border: 5091,
        xcap_server: 5092,
        admin: 5093,
    };
    for path in Lab::new(police, fire)?.write(folder)? {
        say!("wrote {}", path.display());
    }
    let (ours, theirs) = (folder.join("gateway.toml"), folder.join(PARTNER_FOLDER).join("gateway.toml"));
    say!("\nThe certificates are for a lab. Next:");
    say!("  mcptt-gateway check -c {}", ours.display());
    say!("  mcptt-gateway run -c {}", ours.display());
    say!("  mcptt-gateway run -c {}   (a partner to try it with)", theirs.display());
    let token = folder.join("admin.token");
    say!("The console is then at http://127.0.0.1:{}/, and its token in {}", police.admin, token.display());
    Ok(())
}
