//! Pre-shared keys, and the identities that name them.

use std::fmt;

use zeroize::Zeroizing;

const GENERATED_LENGTH: usize = 32;
// RFC 4279 section 5.3 promises support for 64-octet keys and 128-octet identities.
const KEY_LENGTHS: std::ops::RangeInclusive<usize> = 16..=64;
const MAX_IDENTITY: usize = 128;

/// A pre-shared key. It is wiped when dropped, and `Debug` does not show it.
#[derive(Clone)]
pub struct Key(Zeroizing<Vec<u8>>);

/// What is wrong with a key or an identity. It never quotes the key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The text is not hexadecimal.
    #[error("the key is not hexadecimal: character {0} is not one of 0-9 and a-f")]
    NotHex(usize),
    /// The text has an odd number of digits.
    #[error("the key has an odd number of hex digits")]
    OddLength,
    /// The key is too short to be safe, or too long for TLS.
    #[error("the key has {0} bytes, and must have 16 to 64 (32 to 128 hex digits)")]
    Length(usize),
    /// The identity cannot be sent.
    #[error("an identity must have 1 to 128 bytes, and no control characters")]
    Identity,
}

impl Key {
    /// A new random key of 32 bytes.
    pub fn generate() -> std::io::Result<Self> {
        let mut bytes = Zeroizing::new(vec![0; GENERATED_LENGTH]);
        getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
        Ok(Self(bytes))
    }

    /// A key of 16 to 64 bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, KeyError> {
        if !KEY_LENGTHS.contains(&bytes.len()) {
            return Err(KeyError::Length(bytes.len()));
        }
        Ok(Self(Zeroizing::new(bytes.to_vec())))
    }

    /// Reads hex digits of either case. White space is ignored, so the key may be wrapped.
    pub fn from_hex(text: &str) -> Result<Self, KeyError> {
        if let Some(at) = text.chars().position(|c| !c.is_ascii_hexdigit() && !c.is_whitespace()) {
            return Err(KeyError::NotHex(at + 1));
        }
        let mut digits = Zeroizing::new(Vec::with_capacity(text.len()));
        digits.extend(text.bytes().filter(u8::is_ascii_hexdigit));
        let mut bytes = Zeroizing::new(vec![0; digits.len() / 2]);
        hex::decode_to_slice(&*digits, &mut bytes).map_err(|_| KeyError::OddLength)?;
        Self::from_bytes(&bytes)
    }

    /// The key in lower-case hex, as a key file holds it.
    pub fn to_hex(&self) -> String {
        hex::encode(&*self.0)
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0
    }
}

/// It takes the same time wherever two keys differ.
impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len() && openssl::memcmp::eq(&self.0, &other.0)
    }
}

impl Eq for Key {}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// A key, with the identity under which the agent knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credentials {
    identity: String,
    pub(crate) key: Key,
}

impl Credentials {
    /// Pairs an identity with its key. The identity crosses the network in clear.
    pub fn new(identity: impl Into<String>, key: Key) -> Result<Self, KeyError> {
        let identity = identity.into();
        if !(1..=MAX_IDENTITY).contains(&identity.len()) || identity.contains(char::is_control) {
            return Err(KeyError::Identity);
        }
        Ok(Self { identity, key })
    }

    /// The identity.
    pub fn identity(&self) -> &str {
        &self.identity
    }
}
