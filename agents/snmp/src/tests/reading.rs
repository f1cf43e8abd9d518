use flap_lab::index;

use super::*;

#[test]
fn a_bridge_port_always_goes_through_the_base_port_table() {
    let mut mib = switch(1);
    mib.interface(8, "eight", 6).interface(22, "twenty-two", 6).bridge_port(22, 8).learn(
        mac(1),
        1,
        22,
    );
    assert_eq!(rows(&mib), ["1 eight 1"]);
}

#[test]
fn a_port_that_cannot_be_resolved_is_never_guessed() {
    let mut mib = switch(1);
    mib.interface(30, "thirty", 6).bridge_port(31, 0).bridge_port(49182, 10101);
    mib.learn(mac(1), 1, 0).learn(mac(2), 1, 30).learn(mac(3), 1, 31);
    let expected = [
        "1 the switch does not give its port",
        "2 bridge port 30 has no ifIndex",
        "3 bridge port 31 has no ifIndex",
    ];
    assert_eq!(rows(&mib), expected);
    let problems = Survey::new(&recording(&mib), &Rules::default()).problems;
    assert_eq!(problems[1], "it locates no device: none of its 3 rows names a known port");
    assert_eq!(rows(mib.vendor(11863))[1], "2 Gi1/0/1 1", "TP-Link adds 49152");
}

#[test]
fn the_database_id_is_turned_into_the_vlan() {
    let mut mib = switch(1);
    mib.number("1.3.6.1.2.1.17.7.1.4.2.1.3.0.95", 2).learn(mac(1), 2, 1).learn(mac(2), 7, 2);
    assert_eq!(rows(&mib), ["1 Gi1/0/1 95", "2 Gi1/0/2 0"], "an unknown VLAN keeps its port");
    assert_eq!(rows(mib.vendor(171)), ["1 Gi1/0/1 2", "2 Gi1/0/2 7"], "D-Link ignores its map");
    mib.vendor(11).number("1.3.6.1.2.1.17.7.1.4.2.1.3.0.96", 2);
    assert_eq!(rows(&mib)[0], "1 Gi1/0/1 0", "two VLANs share the database");

    let mut juniper = switch(1);
    juniper.vendor(2636).number("1.3.6.1.4.1.2636.3.48.1.3.1.1.3.2", 31).learn(mac(1), 2 << 16, 1);
    assert_eq!(rows(&juniper), ["1 Gi1/0/1 31"]);
}

#[test]
fn a_length_before_the_mac_is_stripped_only_from_seven_parts() {
    let mut mib = switch(1);
    mib.number(&format!("1.3.6.1.2.1.17.4.3.1.2.6.{}", index(&mac(1))), 1)
        .learn_plain([6, 0, 0, 0, 0, 2], 2);
    let survey = Survey::new(&recording(&mib), &Rules::default());
    assert_eq!(
        survey.rows.iter().map(|row| row.mac.0).collect::<Vec<_>>(),
        [mac(1), [6, 0, 0, 0, 0, 2]]
    );
}

#[test]
fn numbered_rows_need_the_address_column() {
    let mut mib = switch(1);
    mib.number("1.3.6.1.2.1.17.4.3.1.2.17", 3);
    let survey = Survey::new(&recording(&mib), &Rules::default());
    assert!(survey.rows.is_empty() && survey.problems[0].contains("no address column"));
    assert_eq!(rows(mib.text("1.3.6.1.2.1.17.4.3.1.1.17", mac(1))), ["1 Gi1/0/3 0"]);
}

#[test]
fn q_bridge_is_preferred_and_rows_that_are_no_device_are_left_out() {
    let mut mib = switch(1);
    mib.learn_plain(mac(1), 5).learn_plain([1, 0, 0x5e, 0, 0, 9], 5).learn_plain(mac(201), 6);
    assert_eq!(
        rows(&mib),
        ["9 a group or null address", "1 Gi1/0/5 0", "201 the switch's own address"]
    );
    mib.learn(mac(2), 1, 2).number(&format!("1.3.6.1.2.1.17.7.1.2.2.1.3.1.{}", index(&mac(2))), 4);
    assert_eq!(rows(&mib)[1], "1 Gi1/0/5 0", "Q-BRIDGE has only the switch itself");
    assert_eq!(rows(mib.learn(mac(1), 20, 4)), ["1 Gi1/0/4 20", "2 the switch's own address"]);
}

#[test]
fn a_static_row_counts_only_on_a_live_port() {
    let mut mib = switch(1);
    mib.learn(mac(1), 1, 1).number(&format!("1.3.6.1.2.1.17.7.1.2.2.1.3.1.{}", index(&mac(1))), 5);
    assert_eq!(rows(&mib), ["1 Gi1/0/1 1"]);
    assert_eq!(rows(mib.link(10101, false)), ["1 the port is down"]);
}

#[test]
fn huaweis_own_table_stands_in_for_the_standard_ones() {
    let mut mib = switch(1);
    mib.vendor(2011)
        .number(&format!("1.3.6.1.4.1.2011.5.25.42.2.1.3.1.4.{}.30.1.48", index(&mac(1))), 10106);
    assert_eq!(rows(&mib), ["1 Gi1/0/6 30"]);
}

#[test]
fn a_name_that_ports_share_is_not_an_identity() {
    let mut mib = switch(1);
    mib.interface(10101, "port", 6)
        .interface(10102, "port", 6)
        .text("1.3.6.1.2.1.2.2.1.2.10102", "Slot 1 port 2\0");
    assert_eq!(rows(mib.learn(mac(1), 1, 1).learn(mac(2), 1, 2)), ["1 ? 1", "2 Slot 1 port 2 1"]);
}
