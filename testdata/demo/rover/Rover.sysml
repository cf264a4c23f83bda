package Rover {
    private import Batteries::BatteryPack;
    private import Brakes::DiscBrake;
    private import Motors::HubMotor;

    part def Wheel {
        part motor : HubMotor;
        part brake : DiscBrake;
    }

    part def SurveyRover {
        part wheels : Wheel[6];
        part battery : BatteryPack;
    }
}
