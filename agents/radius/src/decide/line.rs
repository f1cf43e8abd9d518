//! What is known of a subscriber and where it is, apart from the addresses that it holds.

use std::borrow::Cow;
use std::sync::LazyLock;

use flap_core::{Binding, Codec, Message, NsPrefix};
use flap_extensions::radius::{Access, Radius, Terminal};
use flap_extensions::{Id, L2tp, Typed};
use flap_runtime::{Refusal, Transaction};
use jiff::Timestamp;

use super::nas::Nas;
use crate::Client;
use crate::wire::{Request, text};

/// Leaves the namespace declarations out of a parked line.
static TERSE: LazyLock<Codec> = LazyLock::new(|| {
    let mut codec = Codec::default();
    let _ = codec.adopt(&NsPrefix::standard());
    codec
});

/// A tunnel is always in `access` here, whichever end reported it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Line {
    pub(super) terminal: Terminal,
    pub(super) access: Access,
}

macro_rules! any_differs {
    ($a:expr, $b:expr, $($field:ident),*) => {
        $(($a.$field.is_some() && $b.$field.is_some() && $a.$field != $b.$field))||*
    };
}

macro_rules! any_equal {
    ($a:expr, $b:expr, $($field:ident),*) => {
        $(($a.$field.is_some() && $a.$field == $b.$field))||*
    };
}

macro_rules! fill {
    ($into:expr, $from:expr, $($field:ident),*) => {
        $(if $into.$field.is_none() { $into.$field.clone_from(&$from.$field); })*
    };
}

impl Line {
    pub(super) fn of(
        request: &Request<'_>,
        nas: &Nas,
        tunnel: Option<L2tp>,
        client: &Client,
    ) -> Self {
        let filled = |bytes: Option<&[u8]>| bytes.map(text).filter(|text| !text.is_empty());
        let Self { mut terminal, mut access } = Self::default();
        terminal.hwaddr = request.mac();
        terminal.imsi = request.imsi();
        terminal.msisdn = request.msisdn();
        terminal.user = filled(request.user.filter(|_| client.report_user));
        terminal.realm.clone_from(&client.realm);
        access.nas_ip = nas.ip;
        access.nas_id.clone_from(&nas.id);
        access.port = request.port;
        access.port_id = filled(request.port_id);
        access.circuit_id = request.circuit_id().map(<[u8]>::to_vec);
        access.remote_id = request.remote_id().map(<[u8]>::to_vec);
        access.l2tp = tunnel;
        if let Some((bssid, ssid)) = request.wifi() {
            (access.bssid, access.ssid) = (Some(bssid), filled(ssid));
        }
        access.cell = request.cell();
        Self { terminal, access }
    }

    pub(super) fn of_binding(binding: &Binding) -> Option<Self> {
        let typed = Typed::<Radius>::try_from(binding).ok()?;
        let (mut terminal, mut access) = (typed.terminal, typed.access?);
        access.l2tp = access.l2tp.or(terminal.l2tp.take());
        (terminal.ip, terminal.prefix, terminal.ports) = (None, None, None);
        Some(Self { terminal, access })
    }

    /// Records one of the line's bindings.
    pub(super) fn attach(
        &self,
        id: &Id,
        holder: Option<Vec<u8>>,
        period: [Timestamp; 2],
        annotation: &[u8],
        tx: &mut Transaction<'_>,
    ) -> Result<(), Refusal> {
        let (mut terminal, mut access) = (self.terminal.clone(), Cow::Borrowed(&self.access));
        terminal.holder = holder;
        match id.address() {
            Some(host) if host.prefix_len() == host.max_prefix_len() => {
                terminal.ip = Some(host.addr())
            }
            prefix => terminal.prefix = prefix,
        }
        match id {
            Id::Ports(_, ports) => terminal.ports = Some(*ports),
            Id::L2tp(tunnel) => (terminal.l2tp, access.to_mut().l2tp) = (Some(*tunnel), None),
            _ => {}
        }
        tx.attach_typed::<Radius>(&terminal, &access, period[0], Some(period[1]), annotation)
    }

    /// Whether anything that both know of the place differs.
    pub(super) fn is_elsewhere(&self, other: &Self) -> bool {
        any_differs!(
            self.access,
            other.access,
            port,
            port_id,
            circuit_id,
            remote_id,
            l2tp,
            bssid,
            ssid,
            cell
        )
    }

    /// Whether two sessions are on one line: something that both name is equal, and nothing differs.
    /// A service may have a NAS-Port of its own.
    pub(super) fn is_on_line_of(&self, other: &Self) -> bool {
        let (ours, its) = (&self.access, &other.access);
        let by_port = ours.port.is_some() && ours.port == its.port;
        !any_differs!(ours, its, port_id, circuit_id, remote_id, l2tp, bssid, ssid, cell)
            && (by_port || any_equal!(ours, its, port_id, circuit_id, remote_id, l2tp, bssid, cell))
    }

    pub(super) fn forget_place(&mut self) {
        let known = std::mem::take(&mut self.access);
        (self.access.nas_ip, self.access.nas_id) = (known.nas_ip, known.nas_id);
    }

    pub(super) fn is_other_device(&self, other: &Self) -> bool {
        any_differs!(self.terminal, other.terminal, hwaddr, imsi, msisdn)
    }

    /// Takes from an earlier report what this one leaves out, except about the place.
    pub(super) fn fill_identity(&mut self, earlier: &Self) {
        fill!(self.terminal, earlier.terminal, hwaddr, imsi, msisdn);
        fill!(self.access, earlier.access, nas_ip, nas_id);
    }

    pub(super) fn fill(&mut self, earlier: &Self) {
        self.fill_identity(earlier);
        fill!(
            self.access,
            earlier.access,
            port,
            port_id,
            circuit_id,
            remote_id,
            l2tp,
            bssid,
            ssid,
            cell
        );
    }

    /// The line as bytes, for a session that has no binding to keep it in.
    pub(super) fn park(&self) -> Vec<u8> {
        let (terminal, access) = (self.terminal.clone(), self.access.clone());
        let binding = Typed::<Radius>::attached(terminal, access, Timestamp::UNIX_EPOCH, None);
        let mut xml = Vec::new();
        TERSE.encode(&Message::Notification(binding.to_binding().into()), &mut xml);
        xml
    }

    pub(super) fn unpark(xml: &[u8]) -> Option<Self> {
        let Message::Notification(report) = TERSE.decode(xml).ok()? else { return None };
        Self::of_binding(&report.binding)
    }
}
