//! The columns that are read. A scalar is a column whose one row is 0.

pub(crate) type Column = &'static [u32];

pub(crate) const SYS_OBJECT_ID: Column = &[1, 3, 6, 1, 2, 1, 1, 2];
pub(crate) const SYS_UP_TIME: Column = &[1, 3, 6, 1, 2, 1, 1, 3];
pub(crate) const SYS_NAME: Column = &[1, 3, 6, 1, 2, 1, 1, 5];

pub(crate) const IF_DESCR: Column = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 2];
pub(crate) const IF_TYPE: Column = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 3];
pub(crate) const IF_PHYS_ADDRESS: Column = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 6];
pub(crate) const IF_OPER_STATUS: Column = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 8];
pub(crate) const IF_LAST_CHANGE: Column = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 9];
pub(crate) const IF_NAME: Column = &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 1];
pub(crate) const IF_STACK_STATUS: Column = &[1, 3, 6, 1, 2, 1, 31, 1, 2, 1, 3];
pub(crate) const LAG_ATTACHED: Column = &[1, 2, 840, 10006, 300, 43, 1, 2, 1, 1, 13];
pub(crate) const PAGP_GROUP: Column = &[1, 3, 6, 1, 4, 1, 9, 9, 98, 1, 1, 1, 1, 8];

pub(crate) const BRIDGE_ADDRESS: Column = &[1, 3, 6, 1, 2, 1, 17, 1, 1];
pub(crate) const BASE_PORT_IF_INDEX: Column = &[1, 3, 6, 1, 2, 1, 17, 1, 4, 1, 2];
pub(crate) const STP_ROOT_PORT: Column = &[1, 3, 6, 1, 2, 1, 17, 2, 7];
pub(crate) const FDB_ADDRESS: Column = &[1, 3, 6, 1, 2, 1, 17, 4, 3, 1, 1];
pub(crate) const FDB_PORT: Column = &[1, 3, 6, 1, 2, 1, 17, 4, 3, 1, 2];
pub(crate) const FDB_STATUS: Column = &[1, 3, 6, 1, 2, 1, 17, 4, 3, 1, 3];
pub(crate) const Q_FDB_PORT: Column = &[1, 3, 6, 1, 2, 1, 17, 7, 1, 2, 2, 1, 2];
pub(crate) const Q_FDB_STATUS: Column = &[1, 3, 6, 1, 2, 1, 17, 7, 1, 2, 2, 1, 3];
pub(crate) const VLAN_FDB_ID: Column = &[1, 3, 6, 1, 2, 1, 17, 7, 1, 4, 2, 1, 3];
pub(crate) const VTP_VLAN_STATE: Column = &[1, 3, 6, 1, 4, 1, 9, 9, 46, 1, 3, 1, 1, 2];
pub(crate) const JUNIPER_VLAN_TAG: Column = &[1, 3, 6, 1, 4, 1, 2636, 3, 48, 1, 3, 1, 1, 3];
pub(crate) const JUNIPER_EX_VLAN_TAG: Column = &[1, 3, 6, 1, 4, 1, 2636, 3, 40, 1, 5, 1, 5, 1, 5];
pub(crate) const HUAWEI_FDB_PORT: Column = &[1, 3, 6, 1, 4, 1, 2011, 5, 25, 42, 2, 1, 3, 1, 4];

pub(crate) const LLDP_OWN_CHASSIS: Column = &[1, 0, 8802, 1, 1, 2, 1, 3, 2];
pub(crate) const LLDP_PORT_ID: Column = &[1, 0, 8802, 1, 1, 2, 1, 3, 7, 1, 3];
pub(crate) const LLDP_PORT_DESCR: Column = &[1, 0, 8802, 1, 1, 2, 1, 3, 7, 1, 4];
pub(crate) const LLDP_CHASSIS: Column = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1, 5];
pub(crate) const LLDP_NAME: Column = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1, 9];
pub(crate) const LLDP_SUPPORTED: Column = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1, 11];
pub(crate) const LLDP_ENABLED: Column = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1, 12];
pub(crate) const CDP_NAME: Column = &[1, 3, 6, 1, 4, 1, 9, 9, 23, 1, 2, 1, 1, 6];
pub(crate) const CDP_CAPABILITIES: Column = &[1, 3, 6, 1, 4, 1, 9, 9, 23, 1, 2, 1, 1, 9];

pub(crate) const ARP_MAC: Column = &[1, 3, 6, 1, 2, 1, 4, 22, 1, 2];
pub(crate) const ARP_TYPE: Column = &[1, 3, 6, 1, 2, 1, 4, 22, 1, 4];
pub(crate) const NEIGHBOUR_MAC: Column = &[1, 3, 6, 1, 2, 1, 4, 35, 1, 4];
pub(crate) const NEIGHBOUR_TYPE: Column = &[1, 3, 6, 1, 2, 1, 4, 35, 1, 6];
pub(crate) const NEIGHBOUR_STATE: Column = &[1, 3, 6, 1, 2, 1, 4, 35, 1, 7];
pub(crate) const IPV6_NEIGHBOUR_MAC: Column = &[1, 3, 6, 1, 2, 1, 55, 1, 12, 1, 2];
pub(crate) const CISCO_NEIGHBOUR_MAC: Column = &[1, 3, 6, 1, 4, 1, 9, 10, 86, 1, 1, 3, 1, 3];

pub(crate) const SCALARS: &[Column] =
    &[SYS_OBJECT_ID, SYS_UP_TIME, SYS_NAME, BRIDGE_ADDRESS, STP_ROOT_PORT, LLDP_OWN_CHASSIS];

/// These change seldom, and are cached.
pub(crate) const INTERFACES: &[Column] = &[IF_DESCR, IF_TYPE, IF_PHYS_ADDRESS, IF_NAME];
pub(crate) const PORT_MAPS: &[Column] = &[
    BASE_PORT_IF_INDEX,
    VLAN_FDB_ID,
    IF_STACK_STATUS,
    LAG_ATTACHED,
    LLDP_PORT_ID,
    LLDP_PORT_DESCR,
];

/// Neighbours are read at every poll, since a new one can make a port an uplink.
pub(crate) const PORT_STATES: &[Column] = &[
    IF_OPER_STATUS,
    IF_LAST_CHANGE,
    LLDP_CHASSIS,
    LLDP_NAME,
    LLDP_SUPPORTED,
    LLDP_ENABLED,
    CDP_NAME,
    CDP_CAPABILITIES,
];

pub(crate) const ADDRESSES: &[Column] = &[
    ARP_MAC,
    ARP_TYPE,
    NEIGHBOUR_MAC,
    NEIGHBOUR_TYPE,
    NEIGHBOUR_STATE,
    IPV6_NEIGHBOUR_MAC,
    CISCO_NEIGHBOUR_MAC,
];

const OTHERS: &[Column] = &[
    PAGP_GROUP,
    FDB_ADDRESS,
    FDB_PORT,
    FDB_STATUS,
    Q_FDB_PORT,
    Q_FDB_STATUS,
    VTP_VLAN_STATE,
    JUNIPER_VLAN_TAG,
    JUNIPER_EX_VLAN_TAG,
    HUAWEI_FDB_PORT,
];

/// The column that an OID is in, and its index there.
pub(crate) fn split(oid: &[u32]) -> Option<(Column, &[u32])> {
    let mut all =
        [SCALARS, INTERFACES, PORT_MAPS, PORT_STATES, ADDRESSES, OTHERS].into_iter().flatten();
    all.find_map(|column| Some((*column, oid.strip_prefix(*column)?)))
}

pub(crate) fn dotted(oid: &[u32]) -> String {
    oid.iter().map(u32::to_string).collect::<Vec<_>>().join(".")
}
