//! The configurations in `examples/gateways`, each run by the real program in front of a back end.
//!
//! To add a gateway, write a module with a [`site::Gateway`] and call `behaves_as_a_gateway!` in it.

/// Runs every scenario against one gateway.
macro_rules! behaves_as_a_gateway {
    ($gateway:expr) => {
        behaves_as_a_gateway!(
            $gateway;
            passes_requests_only_while_the_ticket_is_assigned,
            refuses_what_the_ticket_does_not_give,
            replaces_the_clients_identity_headers,
            passes_the_body_and_the_uri_unchanged,
            routes_by_host,
            carries_the_longest_ids,
            refuses_while_the_broker_is_down
        );
    };
    ($gateway:expr; $($scenario:ident),*) => {$(
        #[test]
        fn $scenario() {
            super::scenarios::$scenario(&$gateway);
        }
    )*};
}

mod back_end;
mod nginx;
mod scenarios;
mod site;
