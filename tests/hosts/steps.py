"""The test's steps, in order."""

import upkeep
from scenario import Scenario

STEPS = [
    Scenario.links_have_their_delay_and_cap,
    Scenario.members_agree_on_a_genesis_file,
    upkeep.cedar_puts_its_keys_on_a_signer,
    Scenario.nodes_start_and_find_each_other_by_name,
    upkeep.a_second_node_stands_by,
    Scenario.a_payment_reaches_every_site,
    Scenario.a_site_that_is_cut_off_waits,
    Scenario.it_catches_up_when_the_cut_heals,
    Scenario.a_site_is_restored_from_its_backup,
    upkeep.the_standby_takes_over_while_payments_flow,
    upkeep.binaries_are_replaced_one_by_one_while_payments_flow,
    Scenario.all_chains_are_equal,
    Scenario.the_chain_goes_on_under_a_flood,
    Scenario.upload_stayed_within_the_plan,
    Scenario.the_follower_reports_itself_live,
    Scenario.every_database_verifies,
    Scenario.no_output_holds_a_password,
    Scenario.every_block_of_the_guide_has_run,
]
