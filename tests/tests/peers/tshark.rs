//! Our key uploads, as Wireshark's MIKEY dissector reads them.

use etherparse::PacketBuilder;
use mcptt_sim::logon::third_party;
use mcptt_sim::{Endpoint, Protection, Settings};
use mcptt_tests::clients::{MDSI, client, kms};
use mcptt_tests::names::{ALICE, GATEWAY};
use mcptt_tests::{Outcome, Result};

const KMS: &str = "kms.police.example";

/// A pcap with one datagram.
fn capture(payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4([127, 0, 0, 1], [127, 0, 0, 2], 64).udp(5060, 5060).write(&mut packet, payload).unwrap();
    let length = packet.len() as u32;
    [[0xa1b2_c3d4, 0x0002_0004, 0, 0, 1 << 16, 101, 0, 0, length, length].map(u32::to_be_bytes).concat(), packet]
        .concat()
}

/// tshark 4.0 does not skip a GENERIC-ID map (RFC 6043), and reads it as the first payload. So the message is given the
/// empty map, and all else stays as it is.
fn without_map(upload: &[u8]) -> Vec<u8> {
    let (header, map) = upload.split_at(8);
    let [1, 2, 6, 0, 1, _policy, 0, 0, spi, rest @ ..] = map else { panic!("not one session with CS-ID 6: {map:?}") };
    [header, &[0, 1], &rest[usize::from(*spi)..]].concat()
}

#[tokio::test]
#[ignore = "needs tshark"]
async fn tshark_reads_the_upload_in_a_third_party_register() -> Result {
    let (core, file) = (Endpoint::bind(Settings::default(), Protection::none())?, tempfile::NamedTempFile::new()?);
    let mut alice = client(&kms(KMS), ALICE);
    alice.clock = Some(1_800_000_000);
    for (hides, roles) in [(false, "1,2,6,7"), (true, "8,9,6,7")] {
        alice.hides_identities = hides;
        let mut logon = alice.log_on()?;
        logon.upload = without_map(&logon.upload).into();
        let register = third_party(&core, GATEWAY, logon.register(&core, 600)?);
        std::fs::write(&file, capture(&register.message.to_bytes()))?;
        let (id, names) = (format!("0x{}", logon.id), [ALICE, MDSI, KMS, KMS]);
        let lengths = if hides { [32, 32, KMS.len(), KMS.len()] } else { names.map(str::len) };
        let (lengths, names) = (lengths.map(|length| length.to_string()).join(","), names.join(","));
        let signature = hex::encode(&logon.upload[logon.upload.len() - 129..]);
        let mut expected = vec![
            ("_ws.malformed", ""),
            ("sip.Method", "REGISTER,REGISTER"),
            ("mikey.version", "1"),
            ("mikey.type", "26"),
            ("mikey.csb_id", &id),
            ("mikey.t.ntp", "Jan 15, 2027 08:00:00.000000000 UTC"),
            ("mikey.rand.len", "16"),
            ("mikey.id.role", roles),
            ("mikey.id.len", &lengths),
            ("mikey.sakke.params", "1"),
            ("mikey.sakke.idscheme", "2"),
            ("mikey.sakke.len", "273"),
            ("mikey.sign.type", "2"),
            ("mikey.sign.len", "129"),
            ("mikey.sign.data", &signature),
        ];
        expected.extend((!hides).then_some(("mikey.id.data", &*names)));
        let mut tshark = tokio::process::Command::new("tshark");
        tshark.env("TZ", "UTC").args(["-n", "-T", "fields", "-r"]).arg(file.path());
        let shown = Outcome::of(tshark.args(expected.iter().flat_map(|(field, _)| ["-e", field]))).await.expect(0);
        let values = shown.stdout.trim_end_matches('\n').split('\t');
        assert_eq!(expected.iter().map(|(field, _)| *field).zip(values).collect::<Vec<_>>(), expected);
    }
    Ok(())
}
