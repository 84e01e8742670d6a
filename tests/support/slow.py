"""The tests that `make test` leaves to `make test-slow`, by name.

Each takes seconds of processor time, or must wait for the clock. Leave a quick test of every
promise out of these lists. A test may also carry `@pytest.mark.slow` itself.
"""

ALL_CASES = {
    # cli
    "test_bench_reports_each_stage_and_the_whole",
    "test_inspect_words_a_bit_order_for_the_demo_too",
    "test_one_sides_file_given_twice_is_pointed_out",
    "test_the_remedy_from_inspect_turns_a_refusal_into_a_key",
    # daemon
    "test_a_backup_older_than_the_whole_pool_recovers_on_the_reserve",
    "test_a_bad_block_is_explained_and_its_file_is_not_removed",
    "test_a_crowded_folder_is_worked_off",
    "test_a_file_that_comes_while_a_side_cannot_write_is_not_lost",
    "test_a_file_that_is_still_open_is_not_removed",
    "test_a_folder_is_not_migrated_under_a_running_release",
    "test_a_full_store_pauses_both_sides_and_the_metrics_say_so",
    "test_a_growing_table_with_losses",
    "test_a_link_is_upgraded_one_end_at_a_time_and_does_not_slip_back",
    "test_a_live_link_gathers_enough_by_itself",
    "test_a_pipe_holds_its_writer_back_while_the_peer_is_away",
    "test_a_second_daemon_on_the_same_state_is_refused",
    "test_a_selection_is_known_after_a_failed_probe_and_over_many_blocks",
    "test_a_shift_holds_through_rotation_even_of_a_short_file",
    "test_a_short_file_says_what_it_lacks",
    "test_a_side_that_began_long_before_the_other_goes_on",
    "test_a_silent_peer_times_out_and_the_link_comes_back",
    "test_a_small_pool_sustains_a_long_run_that_stays_flat",
    "test_an_idle_link_spends_nothing",
    "test_delivered_keys_are_never_input",
    "test_eavesdropping_is_met_with_ever_rarer_tries_until_it_ends",
    "test_entangled_photons_give_one_key_once",
    "test_faulty_real_keys_give_none",
    "test_files_that_never_pair_are_shown_on_both_sides",
    "test_fresh_key_counts_once_both_sides_have_it",
    "test_growing_files_past_the_limit_wait_and_are_not_forgotten",
    "test_keys_are_served_with_the_release_which_tells_no_names",
    "test_numbers_that_begin_again_are_refused",
    "test_one_pipe_for_both_is_refused",
    "test_one_side_goes_back_to_an_older_copy",
    "test_raw_rows_are_sifted_with_the_release_and_its_mistakes_are_on_record",
    "test_retry_brings_the_sides_back_into_step",
    "test_such_a_link_comes_back_after_either_side_dies",
    "test_the_advice_for_a_short_block_is_enough",
    "test_the_commands",
    "test_the_new_side_alone_keeps_the_key_honest",
    "test_the_reserve_is_spent_only_on_the_word_of_both_sides",
    "test_untidy_input_never_puts_the_sides_out_of_step",
    # delivery
    "test_a_backup_does_not_bring_back_a_key_that_was_fetched",
    "test_a_short_key_draws_a_warning_and_is_refused_on_request",
    "test_an_application_that_finds_no_key_shortens_the_wait",
    "test_an_application_that_leaves_connections_open_loses_the_idlest",
    "test_an_expired_client_gets_nothing_on_an_old_connection_or_session",
    "test_each_failure_names_the_party_at_fault_at_both_ends",
    "test_fifty_clients_while_the_daemons_distil_and_are_killed",
    "test_keys_that_are_never_fetched_expire_oldest_first",
    "test_only_an_application_may_stay_idle",
    "test_our_expiry_shows_in_the_log_the_metrics_and_health_until_a_reload",
    "test_stored_key_follows_what_the_link_does_and_no_byte_goes_twice",
    "test_the_names_are_remembered_while_the_link_is_down_and_can_be_mended",
    "test_the_trial_authority_outlasts_its_certificates_and_signs_only_while_valid",
    # kernels
    "test_every_count_of_rows",
    # monitoring
    "test_a_command_and_its_completion_load_no_other_command",
    "test_a_cut_link_does_not_hide_the_failure_before_it",
    "test_a_folder_that_cannot_be_listed_shows",
    "test_a_laser_shows_its_counts_by_basis_and_intensity",
    "test_a_name_labels_every_series_and_without_one_nothing_does",
    "test_an_empty_record_and_wrong_usage",
    "test_bash",
    "test_each_block_is_on_record_under_the_number_in_the_log_across_restarts",
    # project
    "test_a_git_url_on_a_machine_without_a_compiler",
    "test_a_wheel_built_from_the_sdist",
    "test_the_link_comes_up_and_both_applications_hold_one_key",
    # protocol
    "test_a_fault_at_every_message_and_every_write_of_a_real_block",
    "test_a_thousand_awkward_blocks_end_with_equal_keys",
    "test_any_fields_parse_or_are_refused",
    # records
    "test_a_real_key_is_the_same_in_every_form",
    "test_inspect_gives_the_command_that_distils_the_files",
    "test_keys_are_not_taken_for_lengths",
    "test_one_stray_character_gives_its_line_and_column",
    "test_pulses_that_are_counted_from_one_under_any_name",
    "test_the_demo_ignores_a_column_that_only_one_side_has",
    "test_the_independent_slips",
    # store
    "test_a_daemon_erases_what_an_export_had_to_leave",
    "test_a_piece_of_a_given_size_says_where_it_lies",
    "test_an_interrupted_export_is_reported_when_it_is_asked_for_again",
    "test_key_that_a_backup_lost_takes_no_room",
    "test_no_trace_is_left_even_beside_an_open_database",
    "test_the_limit_covers_every_stock_of_a_link_that_serves",
    "test_the_log_of_a_killed_process_is_kept_until_it_is_overwritten",
    # study
    "test_csv_and_a_plot",
    "test_the_table_and_the_figure",
}

ALL_BUT_THE_FIRST_CASE = {
    # cli
    "test_the_command_for_a_shift_with_losses_gives_a_key",
    # daemon
    "test_a_block_that_resumes_at_a_landmark_pays_for_its_parities",
    "test_a_copy_under_the_other_sides_name_is_refused_and_spends_nothing",
    "test_a_damaged_database_is_reported_and_left",
    "test_a_disk_that_fails_for_a_while",
    "test_a_folder_gives_key_once_whether_read_whole_or_watched",
    "test_a_folder_with_both_sides_files_is_refused",
    "test_a_growing_file_is_followed_through_a_restart",
    "test_a_run_with_and_without_some_rows_gives_key_once",
    "test_a_side_without_a_peer_gives_up",
    "test_bases_that_were_public_protect_no_second_run",
    "test_exchanged_columns_cost_only_the_first_rows",
    "test_exchanged_labels_give_no_key",
    "test_files_out_of_step_are_set_aside_by_name",
    "test_files_pair_under_other_names",
    "test_kills_at_random_use_no_bit_twice",
    "test_more_open_files_than_can_be_followed_all_give_key",
    "test_one_run_gives_key_raw_or_sifted_but_not_both",
    "test_one_watched_folder_or_links_into_it_are_refused",
    "test_rotation_loses_no_bit",
    "test_simulations_are_limited_and_leave_nothing_when_stopped",
    "test_the_commands_refuse_it",
    "test_the_rows_of_one_basis_give_no_second_key",
    "test_what_left_the_store_as_a_secret_is_never_input",
    # delivery
    "test_no_key_is_drawn_for_a_name_that_the_other_end_lacks",
    "test_strangers_at_every_port",
    # monitoring
    "test_an_unreadable_file_shows_by_name_until_it_is_mended_or_gone",
    "test_whatever_a_reader_raises_costs_only_that_file",
    # protocol
    "test_no_wrong_message_crashes_a_side_or_goes_uncounted",
    "test_random_schedules",
    # records
    "test_a_flipped_bit_is_harmless_or_refused_by_name",
    "test_forgotten_bases_stop_a_daemon",
    "test_the_daemons_agree_on_the_pulses_and_use_them_once",
    # store
    "test_a_crash_at_any_step_neither_loses_key_nor_repeats_it",
    "test_a_crash_while_overwriting_damages_nothing",
    "test_no_file_is_cut_with_key_in_it",
    "test_the_store_fills_to_its_limit_with_whole_keys",
}


def is_slow(item):
    if item.originalname in ALL_BUT_THE_FIRST_CASE:
        return any(item.callspec.indices.values())
    return item.originalname in ALL_CASES
