//! `ip` and `cidr`, with the names and rules that they have in Kubernetes.

use std::any::Any;
use std::net::{IpAddr, Ipv4Addr};

use cel::common::types::{CelBool, CelInt, CelString, Kind, Type};
use cel::common::value::{StaticVal, Val};
use cel::{DeclarationError, Env, ExecutionError, add_member_overload, add_overload};
use ipnet::IpNet;

use super::failure;
use crate::text_type::excerpt;

macro_rules! opaque_type {
    ($type:ident($inner:ty), $name:literal) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        struct $type($inner);

        impl StaticVal for $type {}

        impl Val for $type {
            fn get_type(&self) -> &Type {
                Self::cel_type()
            }

            fn cel_type() -> &'static Type {
                static TYPE: Type = Type::simple_type(Kind::Opaque, $name);
                &TYPE
            }

            fn equals(&self, other: &dyn Val) -> bool {
                other.downcast_ref::<Self>() == Some(self)
            }

            fn clone_as_boxed<'v>(&self) -> Box<dyn Val + 'v> {
                Box::new(*self)
            }

            fn as_any(&self) -> Option<&dyn Any> {
                Some(self)
            }
        }
    };
}

opaque_type!(Ip(IpAddr), "net.IP");
opaque_type!(Cidr(IpNet), "net.CIDR");

pub(super) fn add(env: &mut Env) -> Result<(), DeclarationError> {
    add_overload!(env, fn ip: (CelString) -> Result<Ip>)?;
    add_overload!(env, fn is_ip: (CelString) -> CelBool, name = "isIP")?;
    add_overload!(env, fn is_canonical: (CelString) -> Result<CelBool>, name = "ip.isCanonical")?;
    add_overload!(env, fn ip_text: (Ip) -> CelString, name = "string")?;
    add_member_overload!(env, fn family: (Ip) -> CelInt)?;
    add_member_overload!(env, fn is_unspecified: (Ip) -> CelBool)?;
    add_member_overload!(env, fn is_loopback: (Ip) -> CelBool)?;
    add_member_overload!(env, fn is_link_local_multicast: (Ip) -> CelBool)?;
    add_member_overload!(env, fn is_link_local_unicast: (Ip) -> CelBool)?;
    add_member_overload!(env, fn is_global_unicast: (Ip) -> CelBool)?;
    add_overload!(env, fn cidr: (CelString) -> Result<Cidr>)?;
    add_overload!(env, fn is_cidr: (CelString) -> CelBool, name = "isCIDR")?;
    add_overload!(env, fn cidr_text: (Cidr) -> CelString, name = "string")?;
    add_member_overload!(env, fn contains_ip: (Cidr, Ip) -> CelBool, name = "containsIP")?;
    add_member_overload!(env, fn contains_ip_text: (Cidr, CelString) -> Result<CelBool>, name = "containsIP")?;
    add_member_overload!(env, fn contains_cidr: (Cidr, Cidr) -> CelBool, name = "containsCIDR")?;
    add_member_overload!(env, fn contains_cidr_text: (Cidr, CelString) -> Result<CelBool>, name = "containsCIDR")?;
    add_member_overload!(env, fn address: (Cidr) -> Ip, name = "ip")?;
    add_member_overload!(env, fn masked: (Cidr) -> Cidr)?;
    add_member_overload!(env, fn prefix_length: (Cidr) -> CelInt)
}

/// `::ffff:10.0.0.1` is refused, since it would be in no IPv4 range. The parser refuses zones and leading zeros.
fn read_address(text: &str) -> Option<IpAddr> {
    text.parse().ok().filter(|address: &IpAddr| address.to_canonical() == *address)
}

fn ip(text: &CelString<'_>) -> Result<Ip, ExecutionError> {
    read_address(text).map(Ip).ok_or_else(|| failure(format!("`{}` is not an IP address", excerpt(text))))
}

fn cidr(text: &CelString<'_>) -> Result<Cidr, ExecutionError> {
    let read = text.split_once('/').and_then(|(address, length)| {
        let is_plain = length == "0" || !length.starts_with(['0', '+']);
        IpNet::new(read_address(address)?, length.parse().ok().filter(|_| is_plain)?).ok()
    });
    read.map(Cidr).ok_or_else(|| failure(format!("`{}` is not a range such as `10.0.0.0/8`", excerpt(text))))
}

fn is_ip(text: &CelString<'_>) -> CelBool {
    ip(text).is_ok().into()
}

fn is_cidr(text: &CelString<'_>) -> CelBool {
    cidr(text).is_ok().into()
}

fn is_canonical(text: &CelString<'_>) -> Result<CelBool, ExecutionError> {
    Ok((ip(text)?.0.to_string() == text.inner()).into())
}

fn ip_text(Ip(address): &Ip) -> CelString<'static> {
    address.to_string().into()
}

fn cidr_text(Cidr(range): &Cidr) -> CelString<'static> {
    range.to_string().into()
}

fn family(Ip(address): &Ip) -> CelInt {
    CelInt::from(if address.is_ipv4() { 4 } else { 6 })
}

fn is_unspecified(Ip(address): &Ip) -> CelBool {
    address.is_unspecified().into()
}

fn is_loopback(Ip(address): &Ip) -> CelBool {
    address.is_loopback().into()
}

fn is_link_local_multicast(Ip(address): &Ip) -> CelBool {
    CelBool::from(match address {
        IpAddr::V4(address) => address.octets()[..3] == [224, 0, 0],
        IpAddr::V6(address) => address.segments()[0] & 0xff0f == 0xff02,
    })
}

fn is_link_local_unicast(Ip(address): &Ip) -> CelBool {
    CelBool::from(match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    })
}

/// Private addresses are among these.
fn is_global_unicast(ip @ Ip(address): &Ip) -> CelBool {
    let is_special = address.is_unspecified() || address.is_loopback() || address.is_multicast();
    (!is_special && *address != Ipv4Addr::BROADCAST && !is_link_local_unicast(ip).inner()).into()
}

fn contains_ip(Cidr(range): &Cidr, Ip(address): &Ip) -> CelBool {
    range.contains(address).into()
}

fn contains_ip_text(range: &Cidr, text: &CelString<'_>) -> Result<CelBool, ExecutionError> {
    Ok(contains_ip(range, &ip(text)?))
}

fn contains_cidr(Cidr(range): &Cidr, Cidr(other): &Cidr) -> CelBool {
    range.contains(other).into()
}

fn contains_cidr_text(range: &Cidr, text: &CelString<'_>) -> Result<CelBool, ExecutionError> {
    Ok(contains_cidr(range, &cidr(text)?))
}

fn address(Cidr(range): &Cidr) -> Ip {
    Ip(range.addr())
}

fn masked(Cidr(range): &Cidr) -> Cidr {
    Cidr(range.trunc())
}

fn prefix_length(Cidr(range): &Cidr) -> CelInt {
    i64::from(range.prefix_len()).into()
}
