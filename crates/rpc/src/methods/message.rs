//! Reads the transaction object that calls, estimates, traces and the signing methods take.

use alloy_eips::eip2930::{AccessList, AccessListItem};
use alloy_eips::eip7702::{Authorization, RecoveredAuthority, RecoveredAuthorization, SignedAuthorization};
use alloy_primitives::{Bytes, U256};
use bcube_ledger::{CallOptions, CallRequest, Ledger, Message};

use super::result::Result;
use crate::limits::MAX_AUTHORIZATIONS;
use crate::params::{Fields, FromParam, Param};

/// An unsigned message.
pub(super) struct Unsigned {
    pub request: CallRequest,
    pub options: CallOptions,
    /// At `pending`, only the sender's earlier transactions run before it.
    pub nonce: Option<u64>,
}

impl Unsigned {
    pub(super) fn read(fields: &Fields<'_>, ledger: &Ledger) -> Result<Self> {
        let (request, options) = (read_request(fields, ledger)?, read_options(fields)?);
        Ok(Self { request, options, nonce: fields.get("nonce").optional()? })
    }

    pub(super) fn message(&self) -> Message<'_> {
        Message::Call(&self.request, &self.options)
    }
}

fn read_options(fields: &Fields<'_>) -> Result<CallOptions> {
    let (list, mut options) = (fields.get("authorizationList"), CallOptions::default());
    let authorizations: Vec<SignedAuthorization> = list.or_default()?;
    if authorizations.len() > MAX_AUTHORIZATIONS {
        return Err(list.invalid(format_args!("the limit is {MAX_AUTHORIZATIONS} authorizations")));
    }
    // One whose signature is wrong is passed over, as in a block.
    let recover = |signed: SignedAuthorization| {
        let authority =
            signed.recover_authority().map_or(RecoveredAuthority::Invalid, RecoveredAuthority::Valid);
        RecoveredAuthorization::new_unchecked(signed.strip_signature(), authority)
    };
    options.authorizations = authorizations.into_iter().map(recover).collect();
    Ok(options)
}

fn read_request(fields: &Fields<'_>, ledger: &Ledger) -> Result<CallRequest> {
    let config = ledger.config();
    for name in ["blobVersionedHashes", "blobs"] {
        fields
            .get(name)
            .unsupported("only legacy, EIP-2930, EIP-1559 and EIP-7702 transactions are supported")?;
    }
    let chain_id = fields.get("chainId");
    if chain_id.optional::<u64>()?.is_some_and(|id| id != config.chain_id) {
        return Err(chain_id.expected(format_args!("this chain's id, {:#x}", config.chain_id)));
    }
    Ok(CallRequest {
        from: fields.get("from").or_default()?,
        to: fields.get("to").optional()?,
        gas: fields.get("gas").optional()?,
        gas_price: read_gas_price(fields, ledger.next_base_fee())?,
        value: fields.get("value").or_default()?,
        input: read_input(fields)?,
        access_list: AccessList(fields.get("accessList").or_default()?),
    })
}

/// `data` is the older name of `input`. Some clients send both.
fn read_input(fields: &Fields<'_>) -> Result<Bytes> {
    let input = fields.get("input");
    match (input.optional::<Bytes>()?, fields.get("data").optional()?) {
        (Some(new), Some(old)) if new != old => {
            Err(input.invalid("both `data` and `input` are set and not equal; send only `input`"))
        }
        (new, old) => Ok(new.or(old).unwrap_or_default()),
    }
}

fn read_gas_price(fields: &Fields<'_>, base_fee: u64) -> Result<u128> {
    let price = fields.get("gasPrice");
    let fee_cap = fields.get("maxFeePerGas").optional::<u128>()?;
    let tip = fields.get("maxPriorityFeePerGas").optional::<u128>()?;
    if fee_cap.is_none() && tip.is_none() {
        return price.or_default();
    }
    if price.is_given() {
        return Err(price.invalid("it can't go with `maxFeePerGas` or `maxPriorityFeePerGas`; drop one kind"));
    }
    Ok(tip.unwrap_or(0).saturating_add(base_fee.into()).min(fee_cap.unwrap_or(u128::MAX)))
}

impl FromParam for AccessListItem {
    fn from_param(param: &Param<'_>) -> Result<Self> {
        let fields = param.fields()?;
        Ok(Self {
            address: fields.get("address").required()?,
            storage_keys: fields.get("storageKeys").or_default()?,
        })
    }
}

impl FromParam for SignedAuthorization {
    fn from_param(param: &Param<'_>) -> Result<Self> {
        let fields = param.fields()?;
        let unsigned = Authorization {
            chain_id: fields.get("chainId").required()?,
            address: fields.get("address").required()?,
            nonce: fields.get("nonce").required()?,
        };
        let parity = fields.get(if fields.get("yParity").is_given() { "yParity" } else { "v" });
        let y_parity = parity.required::<u64>()?.try_into().map_err(|_| parity.expected("0x0 or 0x1"))?;
        let (r, s): (U256, U256) = (fields.get("r").required()?, fields.get("s").required()?);
        Ok(Self::new_unchecked(unsigned, y_parity, r, s))
    }
}
