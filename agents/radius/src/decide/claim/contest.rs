//! A key that two live lines both report. It locates neither, until one of them ends.

use flap_runtime::Refusal;

use super::{Bindings, Claim, Held, MAX_HOLDERS};
use crate::decide::hold::Hold;
use crate::decide::moment::timestamp;
use crate::decide::notes::{self, digest};
use crate::decide::session::{Session, SessionId};

impl Bindings<'_, '_> {
    pub(super) fn begin_contest(
        &mut self,
        claim: &Claim<'_>,
        held: &Held,
        mut others: Vec<(SessionId, Session)>,
    ) -> Result<(), Refusal> {
        for (name, session) in &mut others {
            session.parked = held.line.park();
            session.remember(self.tx, *name)?;
        }
        self.tx.doubt(&self.key(claim.hold), timestamp(claim.at));
        self.remember_contest(claim, &others)
    }

    /// Says whether the key is contested, in which case the claimant is now among the contenders.
    pub(super) fn join_contest(&mut self, claim: &Claim<'_>) -> Result<bool, Refusal> {
        let Some(contenders) = self.contenders(claim.hold) else { return Ok(false) };
        let others = self.live_holders(&contenders, claim.name, claim.hold);
        if others.len() < contenders.iter().filter(|name| **name != claim.name).count() {
            self.settle_contest(claim.hold, &contenders, claim.name, claim.at)?;
            return self.join_contest(claim);
        }
        self.remember_contest(claim, &others).map(|()| true)
    }

    /// Lets the live contenders but one claim afresh. If they are on one line, it is located again.
    pub(super) fn settle_contest(
        &mut self,
        hold: Hold,
        contenders: &[SessionId],
        except: SessionId,
        at: i64,
    ) -> Result<(), Refusal> {
        notes::forget(self.tx, notes::CONTESTS, self.contest_id(hold));
        for (name, session) in &self.live_holders(contenders, except, hold) {
            let its_hold = session.holds.iter().find(|its| its.id() == hold.id());
            if let (Some(hold), Some(line)) = (its_hold.copied(), &self.line_of(*name, session)) {
                self.claim(&Claim {
                    name: *name,
                    session,
                    line,
                    hold,
                    at,
                    fresh_since: None,
                    moved: false,
                    persists: true,
                })?;
            }
        }
        Ok(())
    }

    fn remember_contest(
        &mut self,
        claim: &Claim<'_>,
        others: &[(SessionId, Session)],
    ) -> Result<(), Refusal> {
        let newest = others.iter().skip(others.len().saturating_sub(MAX_HOLDERS - 1));
        let names: Vec<SessionId> = newest.map(|(name, _)| *name).chain([claim.name]).collect();
        let until = others
            .iter()
            .map(|(_, session)| session.expires())
            .fold(claim.session.expires(), i64::max);
        notes::remember(
            self.tx,
            notes::CONTESTS,
            self.contest_id(claim.hold),
            &names,
            timestamp(until),
        )
    }

    pub(super) fn contenders(&mut self, hold: Hold) -> Option<Vec<SessionId>> {
        hold.can_be_ambiguous()
            .then(|| notes::recall(self.tx, notes::CONTESTS, self.contest_id(hold)))?
    }

    fn contest_id(&self, mut hold: Hold) -> u64 {
        if let Hold::Ports { protocol, .. } = &mut hold {
            *protocol = 0;
        }
        digest(&[self.realm.unwrap_or_default().as_bytes(), &notes::pack(&hold)])
    }
}
