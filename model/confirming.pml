/*
 * Confirming and catching up, for one slot in a full mesh. docs/model.md explains the model, and model/check runs it.
 *
 * Messages are not queued. The model keeps the set of all that honest nodes have ever said, and a node may act on any
 * part of it at any later time, which covers delay, loss and reordering. Attackers have no state: wherever a rule
 * counts validators, every attacker counts, for any result and towards any node. No move is forced, so they can also
 * stay silent. Synchrony is the three guards marked TIMELY, which make a node hear what it might otherwise miss.
 */

/* ---- Options, given with -D. K, FAULTY, ATTACKERS and TROUBLED are in `init`. ---- */

#ifndef N
#define N 3             /* validators: at most 4 */
#endif
#ifndef ROW
#define ROW 1           /* the row of the table of guarantees */
#endif
#ifndef FOLLOWERS
#define FOLLOWERS 0     /* nodes without a key: 0 or 1 */
#endif
#ifndef RESULTS
#define RESULTS 2       /* a skip, a block and, with 3, a rival block */
#endif
#ifndef ATTACKED
#define ATTACKED 0      /* 1: only the settings with at least one attacker */
#endif
#ifndef CHANGE
#define CHANGE none     /* one departure from the rules, from the list below */
#endif
#ifndef REACH
#define REACH none      /* one way to confirm: the run fails if a node takes it */
#endif

mtype = {
    none,

    /* Changes */
    one_statement_fewer, own_absence_counts, no_deadline, no_wait, unknown_for_pending, one_answer_missing,
    one_more_unlinked, links_not_on_disk, unknown_not_for_good, early_without_quorum, holder_out_of_reach, no_skip,
    follower_counts_statements, follower_without_quorum, follower_ignores_unknown, follower_takes_choices,

    /* Ways to confirm */
    seconds, checkpoint, no_dissent, skip_all_unknown, skip_some_unlinked, told_final,

    /* A node's part in the broadcast */
    running,            /* has no result yet */
    early,              /* has a result by a certificate, and will crash before its endorsement leaves */
    waiting,            /* has a result, and waits for seconds */
    done                /* has confirmed, given up, been out of touch, or restarted */
}

#define SKIP  0
#define BLOCK 1
#define NO_RESULT RESULTS

/* ---- Sets of nodes, as bits. Honest validators come first, then attackers, then the follower. ---- */

#define NODES       (N + FOLLOWERS)
#define ONLY(i)     (1 << (i))
#define IN(i, set)  (((set) & ONLY(i)) != 0)
#define COUNT(set)  (((set) & 1) + ((set) >> 1 & 1) + ((set) >> 2 & 1) + ((set) >> 3 & 1))
#define VALIDATORS  (ONLY(N) - 1)
#define HONEST      (ONLY(N - attackers) - 1)
#define OTHERS(i)   (HONEST & ~ONLY(i))
#define FOLLOWER(i) ((i) == N)
#define EXISTS(i)   (IN(i, HONEST) || FOLLOWER(i) && FOLLOWERS)
#define ANY(sets)   (sets[SKIP] | sets[BLOCK] | sets[RESULTS - 1])

/* ---- State ---- */

/* Fixed for a run. */
byte k, faulty, attackers;
byte troubled;              /* how many validators the broadcast may give any result */
byte common;                /* the result that it gives all the others */

/* On disk. */
byte final[RESULTS];        /* who holds this result as final */
byte chosen[RESULTS];       /* who has chosen it */
byte noted[N];              /* who has had a link to this validator since the slot began */

/* In memory: a crash loses it. */
mtype phase[NODES] = running;
byte result[NODES] = NO_RESULT;
byte heard[NODES];          /* who has answered without objection since the node stored its choice */
bool heard_final[NODES];    /* one of those answers was final */

/* In the network, for ever. Final and chosen answers are read from the disks above, which never forget. */
byte stated[RESULTS];       /* who has stated this result */
byte sent_to[N];            /* whose statement was sent to this validator */
byte unknown;               /* who has answered unknown */

/* The world. */
byte down;
byte crashed;               /* the validators whose crash counts towards `faulty` */
bool slot_over;             /* step R + 1 has passed on every clock */
bool healed;

/* The properties. Each is a variable so that a failure names it. */
bool agreement = true, honest_block_confirms = true, all_finish = true, unreached = true;
byte watched;               /* who made a choice in the way that REACH names */

byte set, j;                /* scratch: zero between moves */

#define SYNCHRONOUS     (ROW <= 2)
#define TIMELY          (SYNCHRONOUS || healed)
#define STEADY          (HONEST & ~crashed)
#define UP(i)           (!IN(i, down))
#define LACKS(i)        (UP(i) && !IN(i, ANY(final)))

/* Attackers can keep every honest validator from confirming. */
#define STARVABLE       (k >= N - faulty)

/* Who answers with result v now, and who with any. The rest answer pending or unknown. */
#define ANSWERS(v)      (final[v] | chosen[v] & ~ANY(final))
#define HAS_ANSWER      (ANY(final) | ANY(chosen))

/* An attacker can have a skip chosen whatever the others answer, so old answers and links need no record then. */
#define UNKNOWN_MATTERS (attackers == 0 || CHANGE == no_wait)

/* ---- Steps that several rules share ---- */

#define STILL_COUNTS(i) (phase[i] != done || CHANGE == no_deadline)

/* Drops what no rule reads again: statements to a node that is done, and the links of one that confirmed in time. */
inline tidy(i) {
    for (j : 0 .. N - 1) {
        sent_to[j] = (j == i && !STILL_COUNTS(i) -> 0 : sent_to[j]);
        noted[j] = noted[j] & ~(ONLY(i) & ANY(final) & ~unknown)
    }
    j = 0
}

inline give_up(i) {
    phase[i] = done;
    if
    :: !FOLLOWER(i) && !IN(i, HAS_ANSWER) && UNKNOWN_MATTERS -> unknown = unknown | ONLY(i)
    :: else
    fi
}

inline forget_answers(i) {
    heard[i] = 0;
    heard_final[i] = false
}

inline confirm(i, v, way) {
    printf("node %d confirms result %d: %e\n", i, v, way);
    final[v] = final[v] | ONLY(i);
    agreement = (final[v] == ANY(final));
    assert(agreement);
    honest_block_confirms = (ROW != 2 || v == BLOCK);
    assert(honest_block_confirms);
    unreached = !((REACH == way || way == no_dissent && IN(i, watched)) && (FOLLOWERS == 0 || FOLLOWER(i)));
    assert(unreached);

    forget_answers(i);
    result[i] = NO_RESULT;
    phase[i] = (phase[i] == waiting -> done : phase[i]);
    tidy(i)
}

inline choose(i, v, way) {
    printf("node %d chooses result %d: %e\n", i, v, way);
    chosen[v] = chosen[v] | ONLY(i);
    watched = watched | (REACH == way -> ONLY(i) : 0)
}

/*
 * S1: a validator in touch states its result on its links, which are on disk first. It has a link to each validator
 * whose tick it counted, and under synchrony to every one that has not crashed. With attackers, all links are up.
 */
inline state(i, v, next) {
    select(set : 0 .. VALIDATORS);
    d_step {
        if
        :: !IN(i, set) && COUNT(set) >= k &&
           (!SYNCHRONOUS || (STEADY & ~ONLY(i) & ~set) == 0) &&
           (attackers == 0 || COUNT(set) == N - 1) ->
            printf("node %d states result %d on links %d: %e\n", i, v, set, next);
            for (j : 0 .. N - 1) {
                noted[j] = noted[j] | (IN(j, set) && UNKNOWN_MATTERS -> ONLY(i) : 0);
                sent_to[j] = sent_to[j] | (IN(j, set) && STILL_COUNTS(j) -> ONLY(i) : 0)
            }
            stated[v] = stated[v] | ONLY(i);
            result[i] = v;
            phase[i] = next;
            crashed = crashed | (next == early -> ONLY(i) : 0)
        :: else
        fi;
        set = 0;
        j = 0
    }
}

/* ---- Faults ---- */

/* Rows 1 and 2 count a crash towards `faulty`. Row 2 also leaves each honest validator k honest neighbours. */
#define MAY_CRASH(i) (!SYNCHRONOUS || FOLLOWER(i) || \
    attackers + COUNT(crashed | ONLY(i)) <= faulty && (ROW == 1 || slot_over || COUNT(STEADY & ~ONLY(i)) > k))

/* Assumed in rows 1 and 2: a node that catches up reaches an honest validator that has the result, if any has it. */
#define IN_REACH(i) ((ANY(final) & HONEST & down) == 0 || heard_final[i] || CHANGE == holder_out_of_reach)

/* ---- The rules that concern a result: one process for each node i and result v ---- */

#define STATEMENTS(i, v) (COUNT(stated[v] & (sent_to[i] | ONLY(i))) + attackers)
#define SECONDS_NEEDED   (CHANGE == one_statement_fewer -> k : k + 1)
#define FINALS(i, v)     (COUNT(final[v] & OTHERS(i)) + attackers)
#define CATCHING_UP(i)   (LACKS(i) && phase[i] == done && (slot_over || !SYNCHRONOUS))
#define MAY_CHOOSE(i)    (CATCHING_UP(i) && !IN(i, ANY(chosen)))

/* Whose present answer lets node i adopt v. For a follower where k >= n - faulty, only a final one does. */
#define NO_OBJECTION(i, v) \
    (FOLLOWER(i) && STARVABLE \
        -> ((CHANGE == follower_takes_choices -> ANSWERS(v) : final[v]) | \
            (CHANGE == follower_ignores_unknown -> ~HAS_ANSWER : 0)) \
        : (ANSWERS(v) | ~HAS_ANSWER | (CHANGE == no_wait -> unknown : 0)))

/* Node i, waiting to adopt v, hears validator `from`. An objection is never taken in, so the wait does not end. */
#define HEAR(i, v, from) d_step { \
    TIMELY && LACKS(i) && IN(i, chosen[v]) && \
    IN(from, OTHERS(i) & ~down & ~heard[i] & NO_OBJECTION(i, v)) -> \
    printf("node %d hears no objection from node %d\n", i, from); \
    heard[i] = heard[i] | ONLY(from); \
    heard_final[i] = heard_final[i] || IN(from, final[v]) }

proctype Decide(byte i; byte v) {
end:
    do
    /* The broadcast gives a node that was in touch its result. */
    :: atomic { !FOLLOWER(i) && phase[i] == running && (v == common || i < troubled) -> state(i, v, waiting) }
    :: d_step {
        FOLLOWER(i) && phase[i] == running && (v == common || !SYNCHRONOUS) ->
        printf("node %d gets result %d\n", i, v);
        result[i] = v;
        phase[i] = waiting
    }

    /* A validator may accept a certificate and crash before its endorsement leaves. The others get another result. */
    :: atomic {
        SYNCHRONOUS && !FOLLOWER(i) && phase[i] == running && v != common && MAY_CRASH(i) -> state(i, v, early)
    }

    /* S2: k + 1 statements confirm. Before the node's endorsement has left, they must also be more than `faulty`. */
    :: d_step {
        !FOLLOWER(i) && LACKS(i) && result[i] == v && STATEMENTS(i, v) >= SECONDS_NEEDED &&
        (phase[i] != early || STATEMENTS(i, v) > faulty || CHANGE == early_without_quorum) ->
        confirm(i, v, seconds)
    }

    /* A follower confirms its own result once k + 1 validators hold it as final. */
    :: d_step {
        FOLLOWER(i) && LACKS(i) && result[i] == v &&
        (CHANGE == follower_counts_statements -> COUNT(stated[v]) + attackers : FINALS(i, v)) > k &&
        (!STARVABLE || FINALS(i, v) > faulty || CHANGE == follower_without_quorum) ->
        confirm(i, v, told_final)
    }

    /* Checkpoint: more than `faulty` other validators hold v as final. */
    :: d_step {
        LACKS(i) && (FINALS(i, v) > faulty ||
            CHANGE == own_absence_counts && CATCHING_UP(i) && FINALS(i, v) == faulty &&
               COUNT(ANY(final) & ~final[v] & HONEST) < faulty) ->
        confirm(i, v, checkpoint)
    }

    /* No dissent, the choice: a validator has answered v. Any answer to the contrary may still be on its way. */
    :: d_step {
        MAY_CHOOSE(i) && (attackers > 0 || ((final[v] | chosen[v]) & OTHERS(i)) != 0) -> choose(i, v, no_dissent)
    }

    /* No dissent, the wait: answers that were given after the choice was stored come in one by one. */
    :: HEAR(i, v, 0)
    :: HEAR(i, v, 1)
    :: HEAR(i, v, 2)
    :: HEAR(i, v, 3)

    /*
     * No dissent, the adoption. TIMELY: in 2d + 1 steps the node has heard every honest validator that is up, and it is
     * in touch only if k validators tick. A failing network may deliver the ticks and lose every objection.
     */
    :: d_step {
        LACKS(i) && IN(i, chosen[v]) &&
        (!TIMELY || (OTHERS(i) & ~down & ~heard[i]) == 0 && COUNT(heard[i]) + attackers >= k && IN_REACH(i)) ->
        confirm(i, v, no_dissent)
    }
    od
}

/* ---- The other rules: one process for each node i ---- */

/* Who can be heard to answer unknown. Once the network has healed, old answers no longer come. */
#define SAID_UNKNOWN (healed -> ~HAS_ANSWER : (CHANGE == unknown_for_pending -> VALIDATORS : unknown))

/* A follower never starts a skip. With attackers, the choice in `Decide` already allows one at any time. */
#define MAY_SKIP(i) (!FOLLOWER(i) && MAY_CHOOSE(i) && attackers == 0 && CHANGE != no_skip)

/* No validator outside `missing` has noted a link to one inside. */
#define CUT_OFF(m, missing) (!IN(m, missing) || (noted[(m) % N] & ~(missing)) == 0)
#define UNLINKED(missing)   (CUT_OFF(0, missing) && CUT_OFF(1, missing) && CUT_OFF(2, missing) && CUT_OFF(3, missing))
#define MAY_BE_MISSING(missing) \
    (COUNT(missing) <= (CHANGE == one_more_unlinked -> k + 1 : k) && UNLINKED(missing) \
        || CHANGE == one_answer_missing && COUNT(missing) == 1)

proctype Node(byte i) {
end:
    do
    /* Touch: the node lacks k ticks, and states nothing. Under synchrony, that takes attackers or crashes. */
    :: d_step {
        phase[i] == running && (!SYNCHRONOUS || COUNT(STEADY & ~ONLY(i)) < k) ->
        printf("node %d is out of touch\n", i);
        give_up(i);
        tidy(i)
    }

    /* S3 on the node's own clock, if the network fails. `Clock` has the synchronous case. */
    :: d_step {
        !SYNCHRONOUS && phase[i] == waiting ->
        printf("node %d passes step R + 1\n", i);
        give_up(i);
        result[i] = (CHANGE == no_deadline -> result[i] : NO_RESULT);
        tidy(i)
    }

    /* A validator chooses a skip if every validator answers unknown. */
    :: d_step { MAY_SKIP(i) && (VALIDATORS & ~SAID_UNKNOWN) == 0 -> choose(i, SKIP, skip_all_unknown) }

    /* Up to k answers may be missing, if none of the other validators has had a link to those. */
    :: atomic {
        MAY_SKIP(i) && !healed && IN(i, SAID_UNKNOWN) && (VALIDATORS & ~SAID_UNKNOWN) != 0 ->
        select(set : 1 .. VALIDATORS);
        d_step {
            if
            :: !IN(i, set) && (VALIDATORS & ~set & ~SAID_UNKNOWN) == 0 && MAY_BE_MISSING(set) ->
                choose(i, SKIP, skip_some_unlinked)
            :: else
            fi;
            set = 0
        }
    }

    /* A crash. Where nobody is sure to hear the node anyway, being down is like being slow, so it is back at once. */
    :: d_step {
        UP(i) && !healed && MAY_CRASH(i) ->
        printf("node %d crashes\n", i);
        give_up(i);
        result[i] = NO_RESULT;
        forget_answers(i);
        if
        :: SYNCHRONOUS && !FOLLOWER(i) -> down = down | ONLY(i); crashed = crashed | ONLY(i)
        :: else
        fi;
        for (j : 0 .. N - 1) {
            noted[j] = noted[j] & ~(CHANGE == links_not_on_disk -> ONLY(i) : 0)
        }
        tidy(i)
    }

    /* A restart. The node takes no further part in the broadcast, and a stored choice needs a whole new wait. */
    :: d_step {
        !UP(i) ->
        printf("node %d restarts\n", i);
        down = down & ~ONLY(i);
        crashed = (slot_over -> down : crashed)
    }

    /* Against the rules: a node answered unknown while its clock was ahead, and then takes part in the slot. */
    :: d_step {
        CHANGE == unknown_not_for_good && !healed && phase[i] == done && !IN(i, HAS_ANSWER | ANY(stated)) ->
        printf("node %d sets its clock back\n", i);
        phase[i] = running
    }
    od
}

/* ---- Time ---- */

/* Node i has yet to get its result, to crash as it must, or to count statements that it is sure to have. */
#define BUSY(i) (EXISTS(i) && (phase[(i) % NODES] == running || phase[(i) % NODES] == early \
    || !FOLLOWER(i) && LACKS(i) && phase[(i) % NODES] == waiting \
        && COUNT(stated[common] & STEADY) >= SECONDS_NEEDED))
#define DONE(i) (!EXISTS(i) || phase[(i) % NODES] == done)

/* No rule reads statements or the common result any more. Dropping them saves states. */
inline drop_statements() {
    for (j : 0 .. N - 1) { sent_to[j] = 0 }
    for (j : 0 .. RESULTS - 1) { stated[j] = 0 }
    common = BLOCK;
    j = 0
}

proctype Clock() {
end:
    do
    /* S3 under synchrony. TIMELY: honest statements arrive by step R + 1, and then all give up together. */
    :: d_step {
        SYNCHRONOUS && !slot_over && !(BUSY(0) || BUSY(1) || BUSY(2) || BUSY(3) || BUSY(4)) ->
        printf("all pass step R + 1\n");
        honest_block_confirms = (ROW != 2 || (STEADY & ~final[BLOCK]) == 0);
        assert(honest_block_confirms);
        for (j : 0 .. NODES - 1) {
            if
            :: EXISTS(j) -> give_up(j); result[j] = (FOLLOWER(j) -> result[j] : NO_RESULT)
            :: else
            fi
        }
        drop_statements();
        slot_over = true;
        crashed = down
    }

    /* The network heals, at any time after the slot. From then on, nodes hear each other's present answers. */
    :: d_step {
        !SYNCHRONOUS && !healed && DONE(0) && DONE(1) && DONE(2) && DONE(3) && DONE(4) ->
        printf("the network heals\n");
        healed = true;
        unknown = 0;
        for (j : 0 .. N - 1) { noted[j] = 0 }
        for (j : 0 .. NODES - 1) { result[j] = NO_RESULT }
        drop_statements()
    }
    od
}

/* After healing each move adds to what a node holds, so every run ends. It must end with all nodes confirmed. */
proctype Finish() {
end:
    atomic {
        healed && timeout ->
        all_finish = (ANY(final) == (HONEST | FOLLOWERS << N));
        assert(all_finish)
    }
}

/* ---- Every setting that the row allows. An option fixes one of them, within the row or outside it. ---- */

init {
    byte node, value;
    atomic {
#ifdef FAULTY
        faulty = FAULTY;
#else
        select(faulty : ATTACKED .. N - 1);
#endif

#ifdef ATTACKERS
        attackers = ATTACKERS;
#elif ROW <= 2
        select(attackers : ATTACKED .. faulty);
#endif

#ifdef K
        k = K;
#elif ROW == 2
        select(k : 0 .. N - 1 - attackers);
#elif ROW == 4
        select(k : N / 2 .. N - 1);
#else
        select(k : 0 .. N - 1);
#endif

#ifdef TROUBLED
        troubled = TROUBLED;
#elif ROW == 3
        troubled = (k < faulty -> k : faulty);
#elif ROW == 4
        troubled = N;
#endif

#if ROW == 2 || ROW == 4
        common = BLOCK;
#else
        select(common : SKIP .. BLOCK);
#endif

        printf("n = %d, k = %d, faulty = %d, attackers = %d\n", N, k, faulty, attackers);
        for (node : 0 .. NODES - 1) {
            if
            :: EXISTS(node) ->
                run Node(node);
                for (value : 0 .. RESULTS - 1) { run Decide(node, value) }
            :: else
            fi
        }
        run Clock();
        run Finish()
    }
}
