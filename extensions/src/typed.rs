use flap_core::{Access, Binding, Content, Namespace, Timestamp};

use crate::{FieldError, Fields};

/// A kind of access network. A vendor can implement this for one of its own.
pub trait Technology {
    /// The namespace that `xsi:type` names.
    const NAMESPACE: Namespace;
    /// What is known of a device.
    type Terminal: Fields;
    /// Where a device is attached.
    type Access: Fields;
}

/// A [`Binding`] of one technology, with its fields read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Typed<T: Technology> {
    /// The terminal.
    pub terminal: T::Terminal,
    /// The access, or `None` for a departure. An attachment needs at least one field.
    pub access: Option<T::Access>,
    /// When this holder's attachment here began, or when it ended.
    pub time: Timestamp,
    /// When the attachment lapses unless it is renewed.
    pub expires: Option<Timestamp>,
    /// Vendor extensions on the message itself.
    pub extensions: Content,
}

impl<T: Technology> Typed<T> {
    /// An attachment.
    pub fn attached(
        terminal: T::Terminal,
        access: T::Access,
        time: Timestamp,
        expires: Option<Timestamp>,
    ) -> Self {
        Self { access: Some(access), expires, ..Self::departed(terminal, time) }
    }

    /// A departure.
    pub fn departed(terminal: T::Terminal, time: Timestamp) -> Self {
        Self { terminal, access: None, time, expires: None, extensions: Content::default() }
    }

    /// The binding as `flap-core` carries it.
    pub fn to_binding(&self) -> Binding {
        let access = match &self.access {
            Some(access) => Access::new(self.time, self.expires, access.to_content()),
            None => Access::departure(self.time),
        };
        let mut binding = Binding::new(T::NAMESPACE, self.terminal.to_content(), access);
        binding.extensions.clone_from(&self.extensions);
        binding
    }
}

impl<T: Technology> TryFrom<&Binding> for Typed<T> {
    type Error = FieldError;

    fn try_from(binding: &Binding) -> Result<Self, FieldError> {
        if binding.technology != T::NAMESPACE {
            let (found, wanted) = (&binding.technology, T::NAMESPACE);
            return Err(FieldError::new(format!("the technology is {found:?}, not {wanted:?}")));
        }
        let access = binding.is_attached().then(|| Fields::from_content(&binding.access.content));
        Ok(Self {
            terminal: Fields::from_content(&binding.terminal)?,
            access: access.transpose()?,
            time: binding.access.time,
            expires: binding.access.expires,
            extensions: binding.extensions.clone(),
        })
    }
}
