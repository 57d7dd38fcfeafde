//! The commands of docs/guide.md, as they stand on the page.

use mcptt_tests::lab::{Agency, Operators, trials};

const PAGE: &str = include_str!("../../../docs/guide.md");

/// Each command of a block that says where it is typed.
fn commands(text: &str) -> Vec<(Agency, String)> {
    let blocks = text.split("```sh\n# At ").skip(1).map(|rest| rest.split("```").next().unwrap().replace("\\\n", ""));
    let each = blocks.flat_map(|block| {
        let (place, lines) = block.split_once('\n').unwrap();
        let agency = match place {
            "the police" => Agency::Police,
            "the fire service" => Agency::Fire,
            _ => panic!("the lab has no site at {place}"),
        };
        lines.lines().map(|line| (agency, line.to_owned())).collect::<Vec<_>>()
    });
    each.collect()
}

/// Those up to the first call, and those that change the certificate.
fn parts() -> [Vec<(Agency, String)>; 2] {
    <[&str; 2]>::from(PAGE.split_once("\n## A certificate from your authority").unwrap()).map(commands)
}

#[test]
fn the_guide_takes_at_most_ten_plain_commands_a_site() {
    let [first, _] = parts();
    for agency in [Agency::Police, Agency::Fire] {
        assert!((4..=10).contains(&first.iter().filter(|(at, _)| *at == agency).count()));
    }
    for (_, command) in parts().concat() {
        let program = command.split(' ').nth(1).unwrap();
        assert!(["dpkg", "mcptt-gateway", "systemctl"].contains(&program), "{command}");
        assert!(!command.contains(['|', ';', '&', '$', '>']), "{command}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs root and the lab's programs"]
async fn the_guide_leads_two_sites_from_the_package_to_a_protected_call_with_speech() {
    let (mut operators, [first, later]) = (Operators::arrive(), parts());
    first.iter().for_each(|(agency, command)| operators.run(*agency, command));
    for agency in [Agency::Police, Agency::Fire] {
        let machine = operators.machine(agency);
        // Without this setting a side is held to all of the protection.
        assert!(!machine.sh("cat /etc/mcptt-gateway/gateway.toml").contains("protection"));
        let modes = machine.sh("find /etc/mcptt-gateway -type f -printf '%m %u %g\\n' | sort -u");
        assert_eq!(modes, "640 root mcptt-gateway\n");
    }
    trials::first_calls(&operators.lab).await.unwrap();

    let (authority, machine) = (&operators.lab.police.core, operators.machine(Agency::Police));
    authority.write("/tmp/request", machine.read("/etc/mcptt-gateway/certs/gateway.csr"));
    let issued = authority.sh("openssl x509 -req -in request -CA ca.pem -CAkey ca.key -days 60 -copy_extensions copy");
    machine.write("/tmp/issued.pem", &issued);
    machine.write("/tmp/authority.pem", authority.read("/tmp/ca.pem"));
    later.iter().for_each(|(agency, command)| operators.run(*agency, command));
    assert!(operators.machine(Agency::Police).sh("cat /etc/mcptt-gateway/certs/gateway.pem").starts_with(&issued));
}
