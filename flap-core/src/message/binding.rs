use std::fmt;

use jiff::Timestamp;
use smol_str::SmolStr;

use crate::{Attribute, Element, Namespace};

/// The children and attributes of an element: a technology's fields, and vendors' extensions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Content {
    /// The children, in order.
    pub elements: Vec<Element>,
    /// The attributes that FLAP itself does not define.
    pub attributes: Vec<Attribute>,
}

impl Content {
    /// The first child with this name.
    pub fn find(&self, namespace: &Namespace, name: &str) -> Option<&Element> {
        self.elements.iter().find(|element| element.is(namespace, name))
    }

    /// Whether there are neither children nor attributes.
    pub fn is_empty(&self) -> bool {
        self.elements.is_empty() && self.attributes.is_empty()
    }
}

impl From<Vec<Element>> for Content {
    fn from(elements: Vec<Element>) -> Self {
        Self { elements, attributes: Vec::new() }
    }
}

/// Where a terminal is attached: a line or a port. With no children, it is a departure.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// When this holder's attachment here began, or when it ended. "Newer" compares this.
    pub time: Timestamp,
    /// When the attachment lapses unless it is renewed. A departure has none.
    pub expires: Option<Timestamp>,
    /// The line or port.
    pub content: Content,
}

impl Access {
    /// An attachment. It needs at least one child.
    pub fn new(time: Timestamp, expires: Option<Timestamp>, content: Content) -> Self {
        Self { time, expires, content }
    }

    /// A departure.
    pub fn departure(time: Timestamp) -> Self {
        Self::new(time, None, Content::default())
    }
}

/// A terminal tied to an access, or its departure.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Binding {
    /// The technology, as `xsi:type` names it. [`Namespace::BASE`] stands for none.
    pub technology: Namespace,
    /// What is known: an address, a MAC, a tunnel.
    pub terminal: Content,
    /// What is wanted.
    pub access: Access,
    /// Vendor extensions on the message itself.
    pub extensions: Content,
}

impl Binding {
    /// A binding without extensions on its message.
    pub fn new(technology: Namespace, terminal: Content, access: Access) -> Self {
        Self { technology, terminal, access, extensions: Content::default() }
    }

    /// Whether the terminal is attached, rather than departed.
    pub fn is_attached(&self) -> bool {
        !self.access.content.elements.is_empty()
    }
}

/// An opaque name for one run of an agent.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Epoch(SmolStr);

impl Epoch {
    /// The epoch that is written this way.
    pub fn new(token: &str) -> Self {
        Self(token.into())
    }

    /// The epoch as it is written.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_debug().fmt(f)
    }
}

/// A place in an agent's order of changes, from which a LIS can resume.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Position {
    /// When the agent recorded the change. It rises strictly.
    pub seen: Timestamp,
    /// The run of the agent that reported it.
    pub epoch: Option<Epoch>,
}

impl Position {
    /// A position, for instance one that a LIS stored with its table.
    pub fn new(seen: Timestamp, epoch: Option<Epoch>) -> Self {
        Self { seen, epoch }
    }
}

/// A binding as a message reports it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The terminal's latest state.
    pub binding: Binding,
    /// `x:seen` and `x:epoch`. Never resume from the position in a query's answer.
    pub position: Option<Position>,
    /// In a notification from a LIS, the address of the agent that the news came from.
    pub ale: Option<String>,
}

impl Report {
    /// A report of a change at this position.
    pub fn at(position: Position, binding: Binding) -> Self {
        Self { position: Some(position), ..binding.into() }
    }
}

impl From<Binding> for Report {
    fn from(binding: Binding) -> Self {
        Self { binding, position: None, ale: None }
    }
}
