//! Real switches' recordings, which the project cannot carry. The ports were model-labelled from
//! each recording's neighbours, spanning tree and counts.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::published::shared;
use crate::support::*;

/// Each recording, how many devices it locates, and every port that may hold one.
const EXPECTED: [(&str, usize, &str); 18] = [
    ("aos", 14, "e1,e2,e4,e5,e6,e7,e8,e9,e11,e12,e22,e23,e24"),
    (
        "arista-dcs-7150s-52-cl",
        16,
        "Ethernet5,Ethernet7,Ethernet10,Ethernet14,Ethernet15,Ethernet19,Ethernet20,Ethernet21,Ethernet22,\
         Ethernet23,Ethernet26,Ethernet27,Ethernet30,Ethernet32,Ethernet43,Ethernet51",
    ),
    ("arubaos-cx", 2, "1/1/6,1/1/7"),
    ("bdcom-s5612", 4, "GigaEthernet0/1,GigaEthernet0/3,GigaEthernet0/4"),
    ("cisco-c3750", 0, ""),
    ("ciscosb_sg350x-24p", 2, "gi1/0/16,gi1/0/22"),
    ("cumulus_bgp", 0, ""),
    ("dlink-des3038", 15, "1/2,1/6,1/7,1/10,1/11,1/13,1/16,1/17,1/21"),
    ("dnos", 0, ""),
    ("edgecos_es3510ma", 2, "Port9"),
    ("fortiswitch_424ef", 0, ""),
    ("huawei-s5720", 3, "GigabitEthernet0/0/5,GigabitEthernet0/0/6,GigabitEthernet0/0/8"),
    ("ios_2960x", 5, "Gi1/0/3,Gi1/0/4,Gi1/0/5,Gi3/0/3,Gi3/0/4"),
    ("jetstream_sg2218p", 14, "/1,/2,/3,/4,/5,/6,/7,/8,/9,/10,/11,/12,/15,/16"),
    ("junos_ex4600mp", 3, "ge-0/0/18,mge-2/0/29,mge-2/0/31"),
    ("procurve_2520", 12, "3,5,7,8,9,10,11,12,13,17,18,23"),
    ("routeros_crs317", 0, ""),
    ("slxos_slx9150", 0, ""),
];

fn inspect(path: &Path, flags: &[&str]) -> Vec<Value> {
    run(flap().args(["inspect", "--json"]).args(flags).arg(path)).json()
}

#[test]
#[ignore = "needs FLAP_SHARED"]
fn devices_are_found_on_access_ports_and_on_no_other() {
    let Some(folder) = shared("field/snmp") else { return };
    for (name, count, ports) in EXPECTED {
        let found = inspect(&folder.join(format!("{name}.snmprec")), &[]);
        let port = |event: &Value| {
            event["access"]["port-name"].as_str().unwrap().replace("gigabitEthernet 1/0", "")
        };
        let expected: BTreeSet<_> = ports.split_terminator(',').map(str::to_owned).collect();
        assert_eq!((found.len(), found.iter().map(port).collect()), (count, expected), "{name}");
    }
}

#[test]
#[ignore = "needs FLAP_SHARED"]
fn the_rows_are_those_that_librenms_decodes() {
    let Some(folder) = shared("field/snmp") else { return };
    for name in ["edgecos_es3510ma", "jetstream_sg2218p", "procurve_2520"] {
        let text = fs::read_to_string(folder.join(format!("{name}.snmprec"))).unwrap();
        let survey = flap_snmp::Survey::new(
            &flap_snmp::Recording::parse(&text).unwrap(),
            &Default::default(),
        );
        let line = |row: &flap_snmp::SurveyedRow| {
            Some(format!("{},{},{},{}", row.mac, row.if_index?, row.port_name.as_ref()?, row.vlan?))
        };
        let expected = fs::read_to_string(folder.join(format!("{name}.expected.csv"))).unwrap();
        let expected: BTreeSet<_> = expected.lines().skip(1).map(str::to_owned).collect();
        assert_eq!(
            survey.rows.iter().filter_map(line).collect::<BTreeSet<_>>(),
            expected,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs FLAP_SHARED and snmpsim"]
fn polling_a_recording_finds_what_reading_it_does() {
    let (Some(folder), data) = (shared("field/snmp"), tempfile::tempdir().unwrap()) else { return };
    // Without their VLANs' tables the two Cisco IOS switches would only time out.
    let names = EXPECTED
        .map(|(name, ..)| name)
        .into_iter()
        .filter(|name| !["cisco-c3750", "ios_2960x", "slxos_slx9150"].contains(name));
    let file = |name: &str| format!("{name}.snmprec");
    names.clone().for_each(|name| {
        _ = fs::copy(folder.join(file(name)), data.path().join(file(name))).unwrap()
    });
    let address = crate::snmp::free_port();
    let Some(_simulator) = crate::snmp::snmpsim(data.path(), address) else { return };
    for name in names {
        let saved = data.path().join(format!("{name}.saved"));
        run(flap()
            .args(["probe", &address.to_string(), "--json", "--community", name, "--save"])
            .arg(&saved))
        .json();
        let placed = |path: &Path| {
            inspect(path, &[])
                .iter()
                .map(|it| (brief(it), it["access"]["port"].clone()))
                .collect::<Vec<_>>()
        };
        assert_eq!(placed(&saved), placed(&folder.join(file(name))), "{name}");
    }
}
