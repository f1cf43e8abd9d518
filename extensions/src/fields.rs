//! Turns a table of fields into a struct that reads and writes them.

use flap_core::{Content, Element, Fault, Namespace};

use crate::value::{Form, Scalar};

/// A terminal or an access of some technology.
pub trait Fields: Sized {
    /// Reads the fields. Elements and attributes that it does not know are kept.
    fn from_content(content: &Content) -> Result<Self, FieldError>;

    /// Writes the fields that are known, then what was kept.
    fn to_content(&self) -> Content;

    /// A shortcut for a caller that does not need XML: gives each field's name and value in order.
    ///
    /// `false` means that something is not a [`Scalar`], and [`Fields::to_content`] must be used.
    fn visit_scalars(&self, visit: impl FnMut(&Namespace, &'static str, Scalar<'_>)) -> bool {
        let _ = visit;
        false
    }
}

/// A field has a bad value, or a binding is not what was asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct FieldError(String);

impl FieldError {
    /// An error with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl From<FieldError> for Fault {
    fn from(error: FieldError) -> Self {
        Self::new(Self::BAD_VALUE, error.0)
    }
}

pub(crate) fn read_once<F: Form<T>, T>(
    field: &mut Option<T>,
    element: &Element,
) -> Result<(), FieldError> {
    let name = element.name();
    let value = F::read(element);
    let value =
        value.ok_or_else(|| FieldError(format!("<{name}> does not hold {}", F::EXPECTED)))?;
    match field.replace(value) {
        None => Ok(()),
        Some(_) => Err(FieldError(format!("<{name}> is repeated"))),
    }
}

/// Each line is `field: Type = NAMESPACE "element"`, with `as Form` where the form is not plain.
macro_rules! fields {
    (
        $(#[$meta:meta])*
        $name:ident {
            $($(#[$doc:meta])* $field:ident: $type:ty = $namespace:ident $element:literal $(as $form:ident)?,)*
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$doc])* pub $field: Option<$type>,)*
            /// Vendor extensions, and anything else that is not one of the fields.
            pub other: flap_core::Content,
        }

        impl $crate::Fields for $name {
            fn from_content(content: &flap_core::Content) -> Result<Self, $crate::FieldError> {
                let mut this = Self::default();
                this.other.attributes.clone_from(&content.attributes);
                for element in &content.elements {
                    $(if element.is(&flap_core::Namespace::$namespace, $element) {
                        $crate::fields::read_once::<fields!(@form $($form)?), _>(&mut this.$field, element)?;
                        continue;
                    })*
                    this.other.elements.push(element.clone());
                }
                Ok(this)
            }

            fn to_content(&self) -> flap_core::Content {
                let count = self.other.elements.len() $(+ usize::from(self.$field.is_some()))*;
                let mut content = flap_core::Content::from(Vec::with_capacity(count));
                $(if let Some(value) = &self.$field {
                    let element = flap_core::Element::new(flap_core::Namespace::$namespace, $element);
                    let element = <fields!(@form $($form)?) as $crate::value::Form<$type>>::write(value, element);
                    content.elements.push(element);
                })*
                content.elements.extend_from_slice(&self.other.elements);
                content.attributes.clone_from(&self.other.attributes);
                content
            }

            fn visit_scalars(
                &self,
                mut visit: impl FnMut(&flap_core::Namespace, &'static str, $crate::Scalar<'_>),
            ) -> bool {
                $(if let Some(value) = &self.$field {
                    static NAMESPACE: flap_core::Namespace = flap_core::Namespace::$namespace;
                    match <fields!(@form $($form)?) as $crate::value::Form<$type>>::scalar(value) {
                        Some(scalar) => visit(&NAMESPACE, $element, scalar),
                        None => return false,
                    }
                })*
                self.other.is_empty()
            }
        }
    };
    (@form) => { $crate::value::Plain };
    (@form $form:ident) => { $crate::value::$form };
}

/// Like `fields!`, with the fields that every terminal may have.
macro_rules! terminal {
    ($(#[$meta:meta])* { $($own:tt)* }) => {
        $crate::fields::fields! {
            $(#[$meta])*
            Terminal {
                /// The IP address.
                ip: std::net::IpAddr = BASE "ip",
                $($own)*
                /// The operator's name for the address space, where spaces overlap.
                realm: String = EXT "realm",
                /// An opaque digest of who holds the address. It tells a move from a new subscriber.
                holder: Vec<u8> = EXT "holder",
            }
        }
    };
}

/// Declares the marker type of a module that has a `Terminal` and an `Access`.
macro_rules! technology {
    ($name:ident, $namespace:ident) => {
        /// Names this technology in a [`Typed`](crate::Typed).
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name;

        impl $crate::Technology for $name {
            const NAMESPACE: flap_core::Namespace = flap_core::Namespace::$namespace;
            type Terminal = Terminal;
            type Access = Access;
        }
    };
}

pub(crate) use {fields, technology, terminal};
