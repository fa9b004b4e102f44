"""The steps in their order. Each starts from what the one before has left."""

from tests.distro.steps import access, adapters, demo, pcscd, removal, setup, upgrade, vpcd

STEPS = [
    setup.install,
    access.root_uses_the_card,
    access.allowed_user_over_ssh,
    access.service_allowed_by_group,
    access.other_user_is_refused_and_told_why,
    access.stranger_cannot_use_the_socket,
    setup.doctor_is_content,
    setup.doctor_sees_a_stopped_service,
    pcscd.first_program_after_pcscd_has_left,
    pcscd.pcscd_gets_a_user_of_its_own,
    adapters.replug,
    adapters.identical_second_adapter,
    access.permission_is_for_one_reader,
    adapters.twins_after_restart,
    adapters.twins_after_reboot,
    removal.uninstall_spares_the_other_reader,
    removal.uninstall_leaves_nothing,
    upgrade.old_release_is_upgraded,
    upgrade.upgraded_reader_is_installed_again,
    adapters.own_serial_number_is_followed,
    adapters.twin_of_a_reader_named_by_serial_number,
    upgrade.upgraded_reader_is_uninstalled,
    demo.demo_leaves_the_system_alone,
    vpcd.doctors_fix_keeps_pcscd_for_vpcd,
]
